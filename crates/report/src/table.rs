//! Rows of text for a terminal, a spreadsheet or a page.

use crate::text::escape;

/// Cells under headings. Short rows are filled with empty cells.
#[derive(Clone, Debug)]
pub struct Table {
    headers: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with no rows yet.
    pub fn new(headers: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { headers: headers.into_iter().map(|header| header.to_string()).collect(), rows: Vec::new() }
    }

    /// Adds a row. Cells beyond the last heading get columns with empty headings.
    pub fn row(mut self, cells: impl IntoIterator<Item = impl ToString>) -> Self {
        let cells: Vec<String> = cells.into_iter().map(|cell| cell.to_string()).collect();
        self.headers.resize(self.headers.len().max(cells.len()), String::new());
        self.rows.push(cells);
        self
    }

    /// Aligned columns for a terminal, with those of numbers to the right. Every line ends with a newline.
    pub fn text(&self) -> String {
        let numeric = self.numeric_columns();
        let widths: Vec<usize> = (0..self.headers.len())
            .map(|column| self.lines().map(|line| cell(line, column).chars().count()).max().unwrap_or(0))
            .collect();
        let format_line = |line: &Vec<String>| {
            let padded = widths.iter().enumerate().map(|(column, &width)| {
                let text = cell(line, column).replace(char::is_control, " ");
                let padding = " ".repeat(width - text.chars().count());
                if numeric[column] { padding + &text } else { text + &padding }
            });
            padded.collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
        };
        let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
        [&self.headers, &rule].into_iter().chain(&self.rows).map(format_line).collect()
    }

    /// Comma-separated values. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    pub fn csv(&self) -> String {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for line in self.lines() {
            let fields = (0..self.headers.len()).map(|column| disarmed(cell(line, column)));
            writer.write_record(fields).expect("the rows are equally long");
        }
        String::from_utf8(writer.into_inner().expect("memory can be written to"))
            .expect("the cells are UTF-8")
    }

    pub(crate) fn html(&self) -> String {
        let numeric = self.numeric_columns();
        let format_line = |line: &[String], tag: &str| {
            let cells = numeric.iter().enumerate().map(|(column, &numeric)| {
                let class = if numeric { r#" class="number""# } else { "" };
                format!("<{tag}{class}>{}</{tag}>", escape(cell(line, column)))
            });
            format!("<tr>{}</tr>\n", cells.collect::<String>())
        };
        let body: String = self.rows.iter().map(|row| format_line(row, "td")).collect();
        format!("<table><thead>{}</thead><tbody>\n{body}</tbody></table>", format_line(&self.headers, "th"))
    }

    fn lines(&self) -> impl Iterator<Item = &Vec<String>> {
        [&self.headers].into_iter().chain(&self.rows)
    }

    /// Whether each column is mostly numbers, not counting blanks and dashes.
    fn numeric_columns(&self) -> Vec<bool> {
        let is_numeric = |column| {
            let cells = self.rows.iter().map(|row| cell(row, column));
            let filled = cells.filter(|text| text.contains(char::is_alphanumeric));
            let (numbers, words): (Vec<_>, Vec<_>) = filled.partition(|text| is_quantity(text));
            numbers.len() > words.len()
        };
        (0..self.headers.len()).map(is_numeric).collect()
    }
}

fn cell(line: &[String], column: usize) -> &str {
    line.get(column).map_or("", String::as_str)
}

/// Whether `text` is a number, perhaps with a short unit or an error: `3.2`, `40%`, `12 nm`, `0.5 ± 0.1`.
fn is_quantity(text: &str) -> bool {
    let mut words = text.split_whitespace();
    let first = words.next().unwrap_or("").trim_end_matches(['%', '×', 'x', '″', '°']).replace('−', "-");
    first.parse::<f64>().is_ok() && words.count() <= 3
}

fn disarmed(text: &str) -> String {
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) && text.trim().parse::<f64>().is_err();
    if is_formula { format!("'{text}") } else { text.to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_aligns_numbers_right_and_fills_short_rows() {
        let table =
            Table::new(["Layer", "r₀ (m)"]).row(["ground", "0.5"]).row(["jet", "12.25"]).row(["none"]);
        assert_eq!(table.text(), "Layer   r₀ (m)\n------  ------\nground     0.5\njet      12.25\nnone\n");
    }

    #[test]
    fn csv_quotes_and_disarms_formulas_but_not_numbers() {
        let table = Table::new(["a,b", "say \"x\""]).row(["=1+1", "-1.5e3"]).row(["-x", "@y\nz"]);
        assert_eq!(table.csv(), "\"a,b\",\"say \"\"x\"\"\"\n'=1+1,-1.5e3\n'-x,\"'@y\nz\"\n");
    }
}
