//! One binding a line: no `let (a, b) = (x, y);`.

use syn::visit::{self, Visit};
use syn::{Expr, Local, Pat};

/// The lines that build a tuple only to take it apart.
pub fn paired(source: &str) -> syn::Result<Vec<usize>> {
    let mut lines = Lines(vec![]);
    lines.visit_file(&syn::parse_file(source)?);
    Ok(lines.0)
}

struct Lines(Vec<usize>);

impl Visit<'_> for Lines {
    fn visit_local(&mut self, local: &Local) {
        let pattern = match &local.pat {
            Pat::Type(typed) => &typed.pat,
            pattern => pattern,
        };
        // With an `else`, the tuple is how several patterns are tested at once.
        if let (Pat::Tuple(_), Some(value)) = (pattern, &local.init)
            && matches!(*value.expr, Expr::Tuple(_))
            && value.diverge.is_none()
        {
            self.0.push(local.let_token.span.start().line);
        }
        visit::visit_local(self, local);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_tuple_built_to_be_taken_apart_is_a_breach() {
        let source = "fn f() {
            let (a, b) = (1, 2);
            let (a, b) = g();
            let pair = (1, 2);
            let (Some(a), Some(b)) = (x, y) else { return };
            let h = || { let (mut a, b): (u8, u8) = (1, 2); };
        }";
        assert_eq!(paired(source).unwrap(), [2, 6]);
    }
}
