//! Generates the Python package's result classes from the results' JSON schemas.
//!
//! The test fails if `python/altomo/_schema.py` is stale. To rewrite that file:
//!
//! ```sh
//! UPDATE_EXPECT=1 cargo test --release -p altomo --test python_classes
//! ```

use std::collections::BTreeMap;

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::Value;

const HEADER: &str = r#""""The keys of each result. Generated from the Rust types: do not edit.

To rewrite: UPDATE_EXPECT=1 cargo test --release -p altomo --test python_classes
"""

from typing import Any, Literal

from ._record import Integers, Record
from ._values import Floats
"#;

/// Ruff's `line-length` in `pyproject.toml`.
const LINE_LENGTH: usize = 110;

/// The annotations that do not follow from the schema.
const ANNOTATIONS: [(&str, &str); 15] = [
    // Pickles of earlier releases lack these keys.
    ("Outcome.files", "dict[str, Any] | None"),
    ("Fit.status", "str | None"),
    ("Row.strehl", "float | None"),
    ("Budget.breakdown", "Breakdown | None"),
    ("Budget.whole_nm", "float | None"),
    ("Budget.errors_at_points_nm", "Floats | None"),
    ("Budget.error_at_points_nm", "float | None"),
    ("Loop.uncorrected_nm", "float | None"),
    ("Loop.includes_tilt", "bool | None"),
    // `_results.py` has a default for each of these, so they are never `None`.
    ("Flaws.excluded_stars", "Integers"),
    ("Flaws.dead_values", "Integers"),
    ("Choice.gains", "Floats"),
    // These are narrower than in Rust, or are not arrays.
    ("Choice.verdict", r#"Literal["doubtful"] | None"#),
    ("Stability.sensor_gain_range", "tuple[float, float]"),
    ("HistoryChoice.history_frames", "list[int]"),
];

/// A result with no keys, whose `Outcome` has only those that all commands share.
#[derive(JsonSchema)]
struct NoResult {}

#[test]
fn the_python_classes_are_up_to_date() {
    let mut module = Module::new();
    module.class::<altomo::Outcome<NoResult>>("Outcome", &[]);

    module.class::<altomo::Fit>("Fit", &[]);
    module.class::<altomo::LayerGrid>("LayerGrid", &[]);
    module.class::<altomo::SolveResult>("JointEstimate", &["Fit"]);
    module.class::<altomo::RadialScore>("RadialScore", &[]);
    module.class::<altomo::Scores>("Scores", &[]);
    module.class::<altomo::SimulateResult>("Simulation", &["JointEstimate", "Scores"]);

    module.class::<altomo::GoodnessOfFit>("GoodnessOfFit", &[]);
    module.class::<altomo::LayerWinds>("Winds", &[]);
    module.class::<altomo::Finding>("Finding", &[]);
    module.class::<altomo::ProfileResult>("Profile", &["Winds"]);

    module.class::<altomo::Placement>("Placement", &[]);
    module.class::<altomo::SensorRegistration>("SensorRegistration", &["Placement"]);
    module.class::<altomo::MirrorRegistration>("MirrorRegistration", &["Placement"]);
    module.class::<altomo::RegisterResult>("Registration", &[]);

    module.class::<altomo::Terms>("Terms", &[]);
    module.class::<altomo::Breakdown>("Breakdown", &[]);
    module.class::<altomo::Row>("Row", &[]);
    module.class::<altomo::Percentiles>("Percentiles", &[]);
    module.class::<altomo::HistoryChoice>("HistoryChoice", &[]);
    module.class::<altomo::Images>("Images", &[]);
    module.class::<altomo::BudgetResult>("Budget", &["Images"]);

    module.class::<altomo::Flaws>("Flaws", &[]);
    module.class::<altomo::Choice>("Choice", &["Winds", "Flaws"]);
    module.class::<altomo::ReduceResult>("Reduction", &["Choice"]);

    module.class::<altomo::FittedMirror>("FittedMirror", &[]);
    module.class::<altomo::MirrorSummary>("MirrorSummary", &[]);
    module.class::<altomo::FilterSummary>("FilterSummary", &[]);
    module.class::<altomo::Stability>("Stability", &[]);
    module.class::<altomo::LoopResult>("Loop", &[]);
    module.class::<altomo::ReconstructorResult>("Reconstructor", &["Flaws"]);

    module.class::<altomo_system::Pointing>("Pointing", &[]);
    module.class::<altomo::Window>("Window", &[]);
    module.class::<altomo::RunResult>("Night", &[]);

    expect_test::expect_file!["../../../python/altomo/_schema.py"].assert_eq(&module.text);
}

/// A Python module, written one class at a time.
struct Module {
    generator: SchemaGenerator,
    /// The annotation for each Rust type that has been written.
    annotations: BTreeMap<String, &'static str>,
    /// Each class's keys, with the inherited ones.
    keys: BTreeMap<&'static str, Vec<String>>,
    text: String,
}

impl Module {
    fn new() -> Self {
        Self {
            generator: SchemaSettings::default().for_serialize().into_generator(),
            annotations: BTreeMap::from([("PlanStep".into(), "dict[str, str]")]),
            keys: BTreeMap::new(),
            text: HEADER.into(),
        }
    }

    /// Writes the class for `T`. Its `bases` are the classes of the fields that serde flattens.
    fn class<T: JsonSchema>(&mut self, name: &'static str, bases: &[&str]) {
        let schema = T::json_schema(&mut self.generator).to_value();
        let parents = if bases.is_empty() { "Record".into() } else { bases.join(", ") };
        self.text += &format!("\n\nclass {name}({parents}):\n{}\n", docstring(&schema));
        let mut keys: Vec<String> = bases.iter().flat_map(|base| self.keys[base].clone()).collect();
        for (key, property) in schema["properties"].as_object().expect("a result is a struct") {
            if keys.contains(key) {
                continue;
            }
            let is_required = schema["required"].as_array().is_some_and(|all| all.contains(&key[..].into()));
            let stated = ANNOTATIONS.iter().find(|(path, _)| *path == format!("{name}.{key}"));
            let annotation = match (stated, self.annotation(property)) {
                (Some((_, stated)), _) => (*stated).to_owned(),
                // `Record` makes an absent list empty.
                (_, own) if is_required || own.starts_with("list") || own.ends_with("None") => own,
                (_, own) => format!("{own} | None"),
            };
            self.text += &format!("    {key}: {annotation}\n{}", docstring(property));
            keys.push(key.clone());
        }
        self.annotations.insert(T::schema_name().into(), name);
        self.keys.insert(name, keys);
    }

    fn annotation(&self, schema: &Value) -> String {
        if let Some(reference) = schema["$ref"].as_str() {
            return self.named(reference.trim_start_matches("#/$defs/"));
        }
        // The only unions are options, whose second member is null.
        if let Some(members) = schema["anyOf"].as_array() {
            return format!("{} | None", self.annotation(&members[0]));
        }
        let nullable = schema["type"][0].as_str();
        let plain = match nullable.or(schema["type"].as_str()) {
            Some("boolean") => "bool".into(),
            Some("integer") => "int".into(),
            Some("number") => "float".into(),
            Some("string") => "str".into(),
            Some("object") => "dict[str, Any]".into(),
            Some("array") => match self.annotation(&schema["items"]).as_str() {
                // A pair of integers is a shape, unless it is a row of a larger array.
                "int" if schema["maxItems"] == 2 => "tuple[int, int]".into(),
                "int" | "tuple[int, int]" => "Integers".into(),
                "float" | "Floats" => "Floats".into(),
                item => format!("list[{item}]"),
            },
            _ => panic!("there is no Python type for {schema}"),
        };
        if nullable.is_some() { format!("{plain} | None") } else { plain }
    }

    /// The annotation for a Rust type: its class, or the values of an enum.
    fn named(&self, name: &str) -> String {
        if let Some(class) = self.annotations.get(name) {
            return (*class).to_owned();
        }
        let variants = self.generator.definitions()[name]["oneOf"].as_array();
        let variants =
            variants.unwrap_or_else(|| panic!("write the class for `{name}` before its first use"));
        let values = Vec::from_iter(variants.iter().map(|variant| variant["const"].to_string()));
        format!("Literal[{}]", values.join(", "))
    }
}

/// A schema's doc comment as an indented docstring, laid out as Ruff would.
fn docstring(schema: &Value) -> String {
    let comment = schema["description"].as_str().unwrap_or_else(|| panic!("{schema} needs a doc comment"));
    // Ruff objects to characters that look like ASCII ones.
    let comment = comment.replace('−', "-").replace('×', "*");
    let paragraphs = Vec::from_iter(comment.split("\n\n").map(|paragraph| paragraph.replace('\n', " ")));
    let opened = format!(r#""""{}"#, paragraphs.join("\n\n"));
    let width = LINE_LENGTH - r#"    """"#.len();
    let lines = textwrap::fill(&opened, width);
    let closing = if lines.contains('\n') { "\n\"\"\"\n" } else { "\"\"\"\n" };
    textwrap::indent(&(lines + closing), "    ")
}
