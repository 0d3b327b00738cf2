//! Masks whose cells give their own index in the data, as observatories keep them.

use crate::suggest::shown;

const ADVICE: &str = "write 1 for what is in use and 0 for the rest, or number the cells in use in the \
     order of the data, with -1 for the rest";

/// Each cell's index in the data from 0, or `None` where it is not in use.
///
/// Cells count from 0 or 1. The rest are -1 or NaN or, in a map that has neither, 0.
/// The error completes a sentence about the mask.
pub(crate) fn indices(values: &[f64], across: usize) -> Result<Vec<Option<usize>>, String> {
    let at = |cell: usize| format!("in row {}, column {}", cell / across + 1, cell % across + 1);
    let is_marked = |value: f64| value == -1.0 || value.is_nan();
    let is_index = |value: f64| value >= 0.0 && value.fract() == 0.0;
    if let Some(cell) = values.iter().position(|&value| !is_marked(value) && !is_index(value)) {
        return Err(format!("has {} {}; {ADVICE}", shown(values[cell]), at(cell)));
    }
    let has_marks = values.iter().any(|&value| is_marked(value));
    let zeros: Vec<usize> = (0..values.len()).filter(|&cell| values[cell] == 0.0).collect();
    let first = if has_marks && !zeros.is_empty() { 0.0 } else { 1.0 };

    let mut cells: Vec<usize> = (0..values.len()).filter(|&cell| values[cell] >= first).collect();
    cells.sort_by(|&one, &other| values[one].total_cmp(&values[other]));
    if let Some(&[one, other]) = cells.windows(2).find(|pair| values[pair[0]] == values[pair[1]]) {
        return Err(format!("has {} {} and again {}; {ADVICE}", shown(values[one]), at(one), at(other)));
    }
    let mut indices = vec![None; values.len()];
    for (index, &cell) in cells.iter().enumerate() {
        let expected = first + index as f64;
        if values[cell] != expected {
            return Err(format!("has {} {}, but no {expected}; {ADVICE}", shown(values[cell]), at(cell)));
        }
        indices[cell] = Some(index);
    }
    match zeros[..] {
        [cell] if !has_marks => Err(format!(
            "has one 0, {}, which could be an unused cell or the first in the data; write -1 there if it is \
             unused, or else count from 1",
            at(cell)
        )),
        _ => Ok(indices),
    }
}
