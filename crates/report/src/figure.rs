//! A plot with a name and a caption.

use crate::frame::Size;
use crate::{Chart, Heatmap};

/// Anything a figure can show.
#[derive(Clone, Debug)]
pub enum Plot {
    /// Series on a pair of axes.
    Chart(Chart),
    /// A value shown as colour.
    Heatmap(Heatmap),
}

impl From<Chart> for Plot {
    fn from(chart: Chart) -> Self {
        Self::Chart(chart)
    }
}

impl From<Heatmap> for Plot {
    fn from(heatmap: Heatmap) -> Self {
        Self::Heatmap(heatmap)
    }
}

/// A plot that can go on a page, or into files of its own.
#[derive(Clone, Debug)]
pub struct Figure {
    name: String,
    plot: Box<Plot>,
    pub(crate) caption: String,
    pub(crate) size: Size,
}

impl Figure {
    /// A figure of regular size. `file_stem` names its SVG and CSV files, and the caption may be empty.
    pub fn new(file_stem: impl Into<String>, plot: impl Into<Plot>, caption: impl Into<String>) -> Self {
        let plot = Box::new(plot.into());
        Self { name: file_stem.into(), plot, caption: caption.into(), size: Size::REGULAR }
    }

    /// Draws the figure smaller, so that three fit in a row of a page.
    pub fn small(self) -> Self {
        Self { size: Size::SMALL, ..self }
    }

    /// The file stem, as given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A standalone SVG file on a white background, with the caption as its description.
    pub fn svg(&self) -> String {
        match &*self.plot {
            Plot::Chart(chart) => chart.svg(self.size, &self.caption),
            Plot::Heatmap(heatmap) => heatmap.svg(self.size, &self.caption),
        }
    }

    /// The numbers at full precision, one row for each point or cell centre, under the axes' labels.
    ///
    /// A chart's columns are `series`, x and y, then those of `x error`, `y error` and `half size` that it uses.
    /// A heatmap's are x, y and the value. Guides and marks are not listed.
    pub fn csv(&self) -> String {
        match &*self.plot {
            Plot::Chart(chart) => chart.numbers().csv(),
            Plot::Heatmap(heatmap) => heatmap.numbers().csv(),
        }
    }
}
