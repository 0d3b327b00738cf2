//! One mirror as a real-time computer commands it.

use altomo_geometry::{Influence, Mask, Mirror, Point, Probe};
use altomo_numerics::{Context, LinearOperator, Matrix, Result, Sparse, dense};
use altomo_tomography::Penalty;
use rayon::prelude::*;

/// A mirror, the order of its actuators, and its modes if its commands are modal.
#[derive(Clone, Debug)]
pub struct Device {
    /// The description, which is absent if only an interaction matrix gives the mirror's response.
    pub(crate) mirror: Option<Mirror>,
    pub(crate) height: f64,
    /// The cell of each actuator, in the order of the data.
    pub(crate) cells: Vec<[usize; 2]>,
    /// The modes-to-actuators matrix, with its rows in that order.
    pub(crate) modes: Option<Matrix>,
    /// For a mirror with no description: which commands move the whole surface, and so are modes.
    pub(crate) is_mode: Vec<bool>,
    /// The largest size of a command.
    pub(crate) stroke_limit: f64,
}

impl Device {
    /// A zonal mirror. `indices` gives the index in the data of each of its actuators, taken row by row.
    pub fn new(mirror: Mirror, indices: &[usize]) -> Self {
        assert_eq!(indices.len(), mirror.mask.cells().len(), "each actuator has an index");
        let mut cells = vec![[0; 2]; indices.len()];
        indices.iter().zip(mirror.mask.cells()).for_each(|(&index, &cell)| cells[index] = cell);
        Self {
            height: mirror.height,
            mirror: Some(mirror),
            cells,
            modes: None,
            is_mode: vec![],
            stroke_limit: f64::INFINITY,
        }
    }

    /// A mirror at the ground of which only the number of commands is known.
    pub fn of_any_layout(commands: usize) -> Self {
        Self {
            mirror: None,
            height: 0.0,
            cells: vec![[0; 2]; commands],
            modes: None,
            is_mode: vec![],
            stroke_limit: f64::INFINITY,
        }
    }

    /// Makes the commands modal. `modes` is actuators, in the order of the data, by modes. No mode may be zero.
    pub fn with_modes(self, modes: Matrix) -> Self {
        assert_eq!(modes.nrows(), self.cells.len(), "a mode moves each actuator");
        Self { modes: Some(modes), ..self }
    }

    /// Clips each command to plus or minus this limit.
    pub fn with_stroke_limit(self, stroke_limit: f64) -> Self {
        Self { stroke_limit, ..self }
    }

    /// The number of commands: modes, or else actuators.
    pub fn commands(&self) -> usize {
        self.modes.as_ref().map_or(self.cells.len(), Matrix::ncols)
    }

    /// The actuator grid and influence functions, unless only a measured matrix gives them.
    pub fn mirror(&self) -> Option<&Mirror> {
        self.mirror.as_ref()
    }

    /// Where each command's actuator is in the mirror's plane, unless the commands are modal or the layout is unknown.
    pub fn positions(&self) -> Option<Vec<Point>> {
        let (mirror, cells) = self.zonal().filter(|own| matches!(own.0.influence, Influence::Gaussian(_)))?;
        Some(cells.iter().map(|&cell| mirror.actuator(cell)).collect())
    }

    /// The description and the cell of each command, if each command moves one actuator.
    pub(crate) fn zonal(&self) -> Option<(&Mirror, &[[usize; 2]])> {
        self.mirror.as_ref().filter(|_| self.modes.is_none()).map(|mirror| (mirror, &self.cells[..]))
    }

    pub(crate) fn penalty(&self, strength: f64) -> Penalty {
        match (&self.modes, &self.mirror) {
            (Some(modes), _) => Penalty::modal(modes.as_ref(), strength),
            (None, Some(_)) => Penalty::zonal(self.commands(), strength),
            (None, None) => Penalty::mixed(&self.is_mode, strength),
        }
    }

    /// The device with its actuators in other cells of the same grid. Their influence functions must all be alike.
    pub(crate) fn in_cells(&self, cells: Vec<[usize; 2]>) -> Self {
        let valid: std::collections::HashSet<_> = cells.iter().collect();
        let mask = Mask::from_fn(self.description().mask.across(), |x, y| valid.contains(&[x, y]));
        Self { cells, ..self.with_mirror(self.description().clone().with_mask(mask)) }
    }

    /// The description of a mirror that is known to have one.
    pub(crate) fn description(&self) -> &Mirror {
        self.mirror.as_ref().expect("only a described mirror is fitted")
    }

    pub(crate) fn with_mirror(&self, mirror: Mirror) -> Self {
        Self { mirror: Some(mirror), ..self.clone() }
    }

    /// What each command adds to a probe's values by the mirror's description, blind modes included.
    pub(crate) fn response(&self, probe: &Probe, context: Context) -> Result<Sparse> {
        let values = probe.sensor.values();
        let Some(mirror) = &self.mirror else {
            return Ok(Sparse::new(self.commands(), vec![vec![]; values]));
        };
        let mut indices = vec![0; self.cells.len()];
        for (index, &cell) in self.cells.iter().enumerate() {
            indices[mirror.mask.position(cell).expect("every actuator is in the mask")] = index;
        }
        let modes = self.modes.as_ref().map_or(0, Matrix::ncols);
        context.reserve("the modes' shapes", 3.0 * values as f64 * modes as f64)?;
        let by_rows = probe.response_to(std::slice::from_ref(mirror), context)?;
        let row = |value| by_rows.row(value).map(|(actuator, path)| (indices[actuator], path)).collect();
        let zonal = Sparse::new(indices.len(), (0..values).map(row));
        let Some(modal) = self.modes.as_ref().map(|modes| zonal.times(modes.as_ref())) else {
            return Ok(zonal);
        };
        Ok(Sparse::new(modes, modal.row_iter().map(|row| row.iter().copied().enumerate().collect())))
    }

    /// The [`response`](Self::response) of several probes, as a dense matrix without their blind modes.
    pub(crate) fn seen_by(&self, probes: &[Probe], context: Context) -> Result<Matrix> {
        let ranges = altomo_tomography::ranges(probes);
        let mut matrix = Matrix::zeros(ranges.last().map_or(0, |last| last.end), self.commands());
        let blocks = dense::row_blocks_mut(matrix.as_mut(), ranges.iter().map(|range| range.len()));
        probes.par_iter().zip(blocks).try_for_each(|(probe, mut own)| -> Result<()> {
            let response = self.response(probe, context)?;
            for value in 0..own.nrows() {
                response.row(value).for_each(|(command, path)| own[(value, command)] += path);
            }
            dense::columns_mut(own).into_iter().for_each(|column| probe.sensor.remove_blind_modes(column));
            Ok(())
        })?;
        Ok(matrix)
    }
}
