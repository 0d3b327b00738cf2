//! The choice of forms, and the account of memory.

use altomo_numerics::{Account, Context, Failure};
use altomo_tomography::{Effort, Likeness, Reconstructor};

use crate::support::*;

#[test]
fn a_form_that_memory_forces_is_recorded_as_such() {
    let decided = |across: usize, bytes: f64| {
        let account = Account::default();
        let effort = Effort::for_system(
            &system(lasers(across)),
            Context::default().with_memory(bytes).accounted(&account),
        );
        let [decision] = account.take_decisions()[..] else { panic!("one decision was made") };
        (effort == Effort::Exact, decision.form, decision.is_for_memory)
    };
    assert_eq!(decided(16, 1e9), (true, "dense", false));
    assert_eq!(decided(16, 1e7), (false, "monte-carlo", true));
    assert_eq!(decided(120, 1e15), (false, "monte-carlo", false));
}

#[test]
fn a_reconstructor_counts_against_the_limit_for_as_long_as_it_lives() {
    let model = system(lasers(16));
    let account = Account::default();
    // There is room for one factor with its tables, and not for two.
    let factor = (size_of::<f64>() * model.measurements().pow(2)) as f64;
    let context = Context::default().with_memory(1.9 * factor).accounted(&account);
    let first = Reconstructor::new(&model, context).unwrap();
    assert!(matches!(Reconstructor::new(&model, context).err(), Some(Failure::Memory { .. })));
    drop(first);
    assert!(Reconstructor::new(&model, context).is_ok());
}

#[test]
fn sensors_are_alike_the_shorter_way_round() {
    let rotated =
        |degrees: f64| probe(slopes(20).misaligned(degrees.to_radians(), [0.0; 2]), STARS[0], SODIUM);
    let others = [
        rotated(179.9),
        rotated(-179.9),
        rotated(-177.0),
        rotated(171.0),
        rotated(0.0),
        tilt_stars().remove(0),
    ];
    let counts =
        [Likeness::Exact, Likeness::Close, Likeness::Near, Likeness::Preconditioned, Likeness::Rough]
            .map(|likeness| likeness.group(&others[0], &others).len());
    assert_eq!(counts, [1, 2, 3, 4, 5]);
}
