//! What comes out of the public API, for ordinary and for awkward input.

use altomo_report::{Axis, Chart, Figure, Heatmap, Page, Plot, Series, Table};

fn chart() -> Chart {
    Chart::new("Title", Axis::new("x"), Axis::new("y"))
}

/// The SVG of `plot`, once it is known to be well formed and to hold only finite numbers.
fn checked_svg(plot: impl Into<Plot>) -> String {
    let figure = Figure::new("plot", plot, "");
    let svg = figure.svg();
    for svg in [&svg, &figure.small().svg()] {
        let document = roxmltree::Document::parse(svg).unwrap();
        for attribute in document.descendants().flat_map(|node| node.attributes()) {
            let name = attribute.name();
            let value = attribute.value();
            assert!(name == "href" || !(value.contains("NaN") || value.contains("inf")), "{name}={value}");
            assert!(!(matches!(name, "width" | "height") && value.starts_with('-')), "{name}={value}");
            assert_ne!(name, "id");
        }
    }
    svg
}

/// The numbers in the first path whose `attribute` is `colour`.
fn path_numbers(svg: &str, attribute: &str, colour: &str) -> Vec<f64> {
    let document = roxmltree::Document::parse(svg).unwrap();
    let path = document.descendants().find(|node| node.attribute(attribute) == Some(colour)).unwrap();
    let words = path.attribute("d").unwrap().split(|c: char| c.is_alphabetic() || c == ' ');
    words.filter_map(|word| word.parse().ok()).collect()
}

fn awkward_values() -> Vec<Vec<f64>> {
    vec![
        vec![],
        vec![3.0],
        vec![0.0; 4],
        vec![-2.0, 0.0, 5.0],
        vec![f64::NAN, 1.0, f64::INFINITY, 2.0, f64::NEG_INFINITY],
        vec![f64::MAX, f64::MIN, 1e300, -1e300],
        vec![5e-324, 1e-320],
        vec![1.0, 1.0 + f64::EPSILON],
    ]
}

fn awkward_axes() -> [Axis; 6] {
    let axis = || Axis::new("");
    [
        axis(),
        axis().log(),
        axis().log().range(0.0, 0.0),
        axis().integers().range(2.0, 2.0),
        axis().range(1e9, f64::NAN),
        axis().categories(Vec::new()),
    ]
}

#[test]
fn awkward_data_gives_sound_plots() {
    for values in awkward_values() {
        let points = || values.iter().zip(values.iter().rev()).map(|(&x, &y)| [x, y]);
        for axis in awkward_axes() {
            let x = || axis.clone();
            let y = || Axis::new("y");
            let all = [
                Series::line("a", points()).y_errors(values.clone()),
                Series::line_markers("b", points()).x_errors(vec![1.0; 9]),
                Series::steps("c", points()),
                Series::bars("d", points()).y_errors(values.clone()),
                Series::horizontal_bars("e", points()),
                Series::circles("f", points().zip(values.clone())),
                Series::squares("g", points(), f64::NAN),
            ];
            let filled = |chart| all.iter().cloned().fold(chart, Chart::series);
            checked_svg(filled(Chart::new("", x(), x())).guide_x(f64::NAN, "").guide_y(0.0, "zero"));
            checked_svg(filled(Chart::new("", x(), y())).equal_aspect());
            let map = Heatmap::scattered("", y(), x(), points(), values.clone(), "");
            checked_svg(map.mark("m", points()).equal_aspect().diverging());
            for rows in [3, 500] {
                let edges = (0..rows).map(f64::from);
                let cells = values.iter().copied().cycle().take(900);
                checked_svg(Heatmap::grid("", x(), x(), values.clone(), edges, cells, "").limits(1.0, 1.0));
            }
        }
    }
}

#[test]
fn decades_are_evenly_spaced_and_a_zero_breaks_the_line() {
    let points = [[0.0, 1.0], [1.0, 10.0], [2.0, 100.0], [3.0, 0.0], [4.0, 1.0], [5.0, 1.0]];
    let svg =
        checked_svg(Chart::new("", Axis::new(""), Axis::new("").log()).series(Series::line("", points)));
    let numbers = path_numbers(&svg, "stroke", "#0072b2");
    assert_eq!(numbers.len(), 10);
    // Coordinates are rounded to a tenth of a pixel.
    assert!(numbers[1] > numbers[3] && (numbers[1] - 2.0 * numbers[3] + numbers[5]).abs() <= 0.21);
    assert!(svg.contains(&format!("M{:.1} {:.1}L", numbers[6], numbers[7])));
}

#[test]
fn equal_aspect_makes_circles_round() {
    let circles = Series::circles("", [([0.0, 0.0], 1.0), ([5.0, 0.0], 1.0)]);
    let numbers = path_numbers(&checked_svg(chart().series(circles).equal_aspect()), "stroke", "#0072b2");
    assert!(numbers[2] > 20.0 && (numbers[2] - numbers[3]).abs() <= 0.11);
}

#[test]
fn bars_at_one_place_sit_side_by_side_in_proportion() {
    let bars = |length| Series::horizontal_bars("", [[length, 5.0]]);
    let svg = checked_svg(chart().series(bars(1.0)).series(bars(2.0)));
    let [first, second] = ["#0072b2", "#d55e00"].map(|colour| path_numbers(&svg, "fill", colour));
    assert!(first[3] <= second[1]);
    assert!((2.0 * (first[2] - first[0]) - (second[2] - second[0])).abs() <= 0.3);
}

#[test]
fn large_data_stays_small_in_the_file() {
    let noise = |index: u32| f64::from(index).powi(2).sin();
    let points = || (0..100_000).map(|index| [f64::from(index), noise(index)]);
    assert!(checked_svg(chart().series(Series::line_markers("", points()))).len() < 60_000);
    assert!(checked_svg(chart().series(Series::markers("", points()))).len() < 350_000);
    let edges = |count| (0..=count).map(f64::from);
    let map =
        Heatmap::grid("", Axis::new(""), Axis::new(""), edges(1000), edges(100), (0..100_000).map(noise), "");
    assert!(checked_svg(map).len() < 160_000);
}

#[test]
fn csv_lists_every_number_in_long_form() {
    let chart = Chart::new("", Axis::new("Method").categories(vec!["AMA".into()]), Axis::new("Error (nm)"))
        .series(Series::bars("8 m", [[0.0, 0.125]]).y_errors(vec![0.5]))
        .series(Series::markers("39 m", [[0.0, f64::NAN]]));
    assert_eq!(
        Figure::new("", chart, "").csv(),
        "series,Method,Error (nm),y error\n8 m,AMA,0.125,0.5\n39 m,AMA,NaN,\n"
    );
    let map = Heatmap::grid("", Axis::new(""), Axis::new(""), [0.0, 2.0, 6.0], [0.0, 1.0], [7.0, 8.0], "S");
    assert_eq!(Figure::new("", map, "").csv(), "x,y,S\n1,0.5,7\n4,0.5,8\n");
}

#[test]
fn user_text_never_becomes_markup() {
    let text = "<b>&\"\u{1}";
    let axis = || Axis::new(text).categories(vec![text.into()]);
    let chart = Chart::new(text, axis(), axis()).series(Series::line(text, [[0.0; 2]])).guide_x(0.0, text);
    let map = Heatmap::scattered(text, axis(), axis(), [[0.0; 2]], [1.0], text).mark(text, []);
    let page =
        Page::new(text).lead(text).headline(text, text, text).warning(text).section(text).paragraph(text);
    let page = page.code(text).table(Table::new([text]).row([text]));
    let page = page.figure(Figure::new("chart", chart, text)).figure(Figure::new("map", map, text).small());
    assert!(!page.html().contains("<b>"));
    roxmltree::Document::parse(&format!("<cell>{}</cell>", page.fragment())).unwrap();
    assert_eq!(page.figures().map(Figure::name).collect::<Vec<_>>(), ["chart", "map"]);
}

#[test]
fn a_fragment_styles_only_itself() {
    let fragment = Page::new("").fragment();
    let mut rules = fragment.lines().filter(|line| line.contains('{') && !line.starts_with('@')).peekable();
    assert!(rules.peek().is_some() && rules.all(|rule| rule.trim_start().starts_with(".altomo-report ")));
}
