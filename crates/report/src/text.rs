//! Escaping, measuring and wrapping text.

/// Makes `text` safe in the content and attributes of both XML and HTML.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            '\'' => escaped += "&#39;",
            '\n' | '\t' => escaped.push(character),
            // XML cannot hold these, even as references.
            '\0'..='\u{1f}' | '\u{fffe}' | '\u{ffff}' => escaped.push(' '),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// Estimates the width in a Helvetica-like font. The reader's font is unknown, so it errs on the wide side.
pub(crate) fn width(text: &str, font_size: f64) -> f64 {
    let ems = |character| match character {
        ' ' | '.' | ',' | ':' | ';' | '(' | ')' | '/' | 'i' | 'j' | 'l' | 'f' | 't' | 'r' | 'I' => 0.33,
        'm' | 'w' | 'M' | 'W' | '%' => 0.88,
        'A'..='Z' => 0.71,
        '\u{2e80}'.. => 1.0,
        _ => 0.57,
    };
    text.chars().map(ems).sum::<f64>() * font_size
}

/// Shortens `text` with an ellipsis if it is wider than `room`.
pub(crate) fn shorten(text: &str, font_size: f64, room: f64) -> String {
    if width(text, font_size) <= room {
        return text.into();
    }
    let mut used = font_size;
    let fits = |character: &char| {
        used += width(character.encode_utf8(&mut [0; 4]), font_size);
        used <= room
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

/// Breaks `text` at spaces into lines no wider than `room`, where its words allow.
pub(crate) fn wrap(text: &str, font_size: f64, room: f64) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| width(&format!("{line} {word}"), font_size) <= room) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.to_owned()),
        }
    }
    lines
}
