//! The HTML report.

use crate::frame::Size;
use crate::text::escape;
use crate::{Figure, Table};

const STYLE: &str = include_str!("page.css");

/// A report that leads with its answer: title, lead, headlines and warnings, then the rest in the order given.
#[derive(Clone, Debug, Default)]
pub struct Page {
    /// Escaped, like the HTML in the next three fields.
    title: String,
    leads: String,
    headlines: String,
    warnings: String,
    blocks: Vec<PagePart>,
}

#[derive(Clone, Debug)]
enum PagePart {
    Html(String),
    /// Consecutive figures of one size, which share a grid.
    Figures(Vec<Figure>),
}

impl Page {
    /// A page with nothing but its title.
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: escape(&title.into()), ..Self::default() }
    }

    /// Adds a sentence under the title that gives the answer.
    pub fn lead(mut self, sentence: impl Into<String>) -> Self {
        self.leads += &format!("<p class=\"lead\">{}</p>\n", escape(&sentence.into()));
        self
    }

    /// Adds a tile with a key figure at the top. The unit may be empty.
    pub fn headline(mut self, label: impl ToString, value: impl ToString, unit: impl ToString) -> Self {
        let [label, value, unit] =
            [label.to_string(), value.to_string(), unit.to_string()].map(|text| escape(&text));
        self.headlines += &format!("<div><dt>{label}</dt><dd>{value} <span>{unit}</span></dd></div>\n");
        self
    }

    /// Adds a warning. All warnings appear under the headlines, where they cannot be missed.
    pub fn warning(mut self, text: impl Into<String>) -> Self {
        self.warnings +=
            &format!("<p class=\"warning\"><strong>Warning:</strong> {}</p>\n", prose(&text.into()));
        self
    }

    /// Starts a section.
    pub fn section(self, heading: impl Into<String>) -> Self {
        self.with(format!("<h2>{}</h2>\n", escape(&heading.into())))
    }

    /// Adds text, in which words between backticks are set as code.
    pub fn paragraph(self, text: impl Into<String>) -> Self {
        self.with(format!("<p>{}</p>\n", prose(&text.into())))
    }

    /// Adds a table.
    pub fn table(self, table: Table) -> Self {
        self.with(format!("<div class=\"scroll\">{}</div>\n", table.html()))
    }

    /// Adds preformatted text, such as a command or settings.
    pub fn code(self, text: impl Into<String>) -> Self {
        self.with(format!("<pre><code>{}</code></pre>\n", escape(&text.into())))
    }

    /// Adds a figure. Consecutive figures flow two to a row, or three if they are small.
    pub fn figure(mut self, figure: Figure) -> Self {
        match self.blocks.last_mut() {
            Some(PagePart::Figures(figures)) if figures[0].size == figure.size => figures.push(figure),
            _ => self.blocks.push(PagePart::Figures(vec![figure])),
        }
        self
    }

    /// The figures in order, for writing to files of their own.
    pub fn figures(&self) -> impl Iterator<Item = &Figure> {
        self.blocks.iter().flat_map(|block| match block {
            PagePart::Figures(figures) => figures.as_slice(),
            _ => &[],
        })
    }

    /// One document that needs no other file, no network and no script.
    pub fn html(&self) -> String {
        format!(
            concat!(
                "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n",
                "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n",
                "<title>{}</title>\n<style>\nbody {{ margin: 0; background: #fff; }}\n@page {{ margin: 14mm; }}\n",
                "{}</style>\n</head>\n<body>\n<main>{}</main>\n</body>\n</html>\n"
            ),
            self.title,
            STYLE,
            self.article()
        )
    }

    /// The report as part of another document, such as a notebook. Its styles touch nothing outside it.
    pub fn fragment(&self) -> String {
        format!("<style>\n{STYLE}</style>\n{}", self.article())
    }

    fn with(mut self, html: String) -> Self {
        self.blocks.push(PagePart::Html(html));
        self
    }

    fn article(&self) -> String {
        let Self { title, leads, warnings, .. } = self;
        let headlines = match self.headlines.as_str() {
            "" => String::new(),
            tiles => format!("<dl class=\"headlines\">\n{tiles}</dl>\n"),
        };
        let blocks: String = self.blocks.iter().map(PagePart::html).collect();
        format!(
            "<article class=\"altomo-report\">\n<h1>{title}</h1>\n{leads}{headlines}{warnings}{blocks}</article>\n"
        )
    }
}

/// Escaped text, with what stands between backticks as code. An odd backtick leaves it all as it is.
fn prose(text: &str) -> String {
    if text.matches('`').count() % 2 == 1 {
        return escape(text);
    }
    let piece = |(index, piece): (usize, &str)| match index % 2 {
        0 => escape(piece),
        _ => format!("<code>{}</code>", escape(piece)),
    };
    text.split('`').enumerate().map(piece).collect()
}

impl PagePart {
    fn html(&self) -> String {
        match self {
            Self::Html(html) => html.clone(),
            Self::Figures(figures) => {
                let class = if figures[0].size == Size::SMALL { "figures compact" } else { "figures" };
                let figures: String = figures.iter().map(captioned).collect();
                format!("<div class=\"{class}\">\n{figures}</div>\n")
            }
        }
    }
}

fn captioned(figure: &Figure) -> String {
    let caption = match figure.caption.as_str() {
        "" => String::new(),
        caption => format!("<figcaption>{}</figcaption>", escape(caption)),
    };
    format!("<figure>{}{caption}</figure>\n", figure.svg())
}
