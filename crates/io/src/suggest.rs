//! Guessing what a misspelt word was meant to be.

/// The candidate that `word` most resembles, if any is close enough to be worth suggesting.
pub(crate) fn nearest<'a>(word: &str, candidates: &[&'a str]) -> Option<&'a str> {
    let word = shortened(word).to_lowercase();
    let scored = candidates.iter().map(|&candidate| (strsim::jaro_winkler(&word, candidate), candidate));
    // Reversed, so that the first of equally good candidates wins.
    scored.rev().filter(|(score, _)| *score >= 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, best)| best)
}

/// The end of a message about an unknown `word`: the nearest candidate, or else all of them.
pub(crate) fn choices(word: &str, candidates: &[&str]) -> String {
    match nearest(word, candidates) {
        Some(best) => format!("did you mean `{best}`?"),
        None => format!("use one of `{}`", candidates.join("`, `")),
    }
}

/// Text from a file, made fit for a one-line message.
pub(crate) fn shortened(text: &str) -> String {
    const MOST: usize = 60;
    let mut short: String = text.chars().take(MOST).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(MOST).is_some() {
        short.push_str("...");
    }
    short
}

/// A number as people would write it: without hundreds of zeros, or the noise of rounding.
pub(crate) fn shown(value: f64) -> String {
    let value: f64 = format!("{value:.8e}").parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e9).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}
