//! Text and numbers from a file, made fit to quote in a message.

/// The first 60 characters of `text`, on one line.
pub fn excerpt(text: &str) -> String {
    const MAX_CHARACTERS: usize = 60;
    let ellipsis = text.chars().nth(MAX_CHARACTERS).map(|_| '…');
    let printable = |character: char| if character.is_control() { ' ' } else { character };
    text.chars().take(MAX_CHARACTERS).map(printable).chain(ellipsis).collect()
}

/// `value` rounded to so many significant `digits`, of which there is at least one.
pub fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// `value` to at most so many significant `digits`, with an exponent if it is below 10⁻⁴ or from 10⁹.
pub fn to_digits(value: f64, digits: usize) -> String {
    let value = rounded(value, digits);
    if value == 0.0 || (1e-4..1e9).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// A number to six digits.
pub(crate) fn brief(value: f64) -> String {
    to_digits(value, 6)
}
