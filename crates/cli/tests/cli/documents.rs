//! The commands that the documents show.

use crate::support::{Desk, workspace};

/// The `altomo` and `echo` lines of a document's `sh` blocks, and those behind a prompt in its `console` blocks.
fn commands(document: &str) -> Vec<String> {
    let mut prompt = None;
    let mut commands = vec![];
    for line in document.replace("\\\n", " ").lines().map(str::trim) {
        match line.strip_prefix("```") {
            Some("sh") => prompt = Some(""),
            Some("console") => prompt = Some("$ "),
            Some(_) => prompt = None,
            None => commands.extend(prompt.and_then(|prompt| line.strip_prefix(prompt)).map(String::from)),
        }
    }
    commands.retain(|command| command.starts_with("altomo ") || command.starts_with("echo "));
    commands
}

#[test]
fn commands_are_told_from_output_and_from_other_blocks() {
    let document = "altomo a\n```sh\naltomo b \\\nc\ncargo d\n```\n```console\n$ altomo e\naltomo f\n```\n```text\naltomo g\n```";
    assert_eq!(commands(document), ["altomo b  c", "altomo e"]);
}

#[test]
fn the_documents_run_as_written() {
    for name in [
        "docs/walkthrough.md",
        "docs/budget.md",
        "docs/control.md",
        "docs/winds.md",
        "docs/kalman.md",
        "README.md",
    ] {
        let desk = Desk::new();
        let commands = commands(&std::fs::read_to_string(workspace().join(name)).unwrap());
        assert!(!commands.is_empty(), "{name} shows no command");
        for command in commands {
            desk.succeed(&command);
        }
    }
}
