//! Models of a few layers: choosing one, scoring it, and deciding when it should change.

mod choice;
mod chooser;
mod decision;
mod in_force;
mod review;
mod scorer;
mod settings;
mod updater;
mod window;

pub use self::choice::{Choice, ReduceMethod};
pub use self::chooser::Chooser;
pub use self::scorer::Scorer;
pub use self::settings::UpdateSettings;
pub use self::updater::Updater;
pub use self::window::Window;
