//! What can be asked of a night's models.

/// How a night's models are made.
#[derive(Clone, Debug)]
pub struct UpdateSettings {
    /// The number of layers in a model.
    pub layers: usize,
    /// Heights in metres at which a layer must stand.
    pub pinned_heights: Vec<f64>,
    /// Whether each layer's wind is fitted.
    pub fits_winds: bool,
    /// Whether matrices are published with each model.
    pub builds_matrices: bool,
}
