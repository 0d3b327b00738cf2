//! Operators, dense algebra, FFT plans and progress shared by the altomo crates.
