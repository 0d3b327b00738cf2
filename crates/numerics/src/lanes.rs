//! Eight numbers that go through the same arithmetic side by side.
//!
//! Tomography solves one tiny problem at each of thousands of frequencies. With a frequency in each
//! lane, plain scalar algorithms fill the machine's vector registers without any shuffling.

use std::ops::{Add, AddAssign, Mul, Neg, Sub, SubAssign};

use crate::Complex;

/// Numbers in one [`Lanes`].
pub const LANES: usize = 8;

/// Runs `work` compiled for the widest vector instructions that this machine has.
///
/// Only inlined code is recompiled: mark the closure, and what it calls, `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// Real numbers side by side.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    /// Zero in every lane.
    pub const ZERO: Self = Self([0.0; LANES]);

    /// `value` in every lane.
    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    /// `value(lane)` in each lane.
    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..LANES {
            lanes.0[lane] = value(lane);
        }
        lanes
    }

    /// `function` of each lane.
    #[inline(always)]
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|lane| function(self.0[lane]))
    }

    /// The sum of the lanes.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.iter().sum()
    }
}

/// Complex numbers side by side.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C)]
pub struct ComplexLanes {
    /// The real parts.
    pub re: Lanes,
    /// The imaginary parts.
    pub im: Lanes,
}

impl ComplexLanes {
    /// Zero in every lane.
    pub const ZERO: Self = Self::real(Lanes::ZERO);

    /// Real numbers as complex ones.
    #[inline(always)]
    pub const fn real(re: Lanes) -> Self {
        Self { re, im: Lanes::ZERO }
    }

    /// `value` in every lane.
    #[inline(always)]
    pub fn splat(value: Complex) -> Self {
        Self { re: Lanes::splat(value.re), im: Lanes::splat(value.im) }
    }

    /// `value(lane)` in each lane.
    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> Complex) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..LANES {
            Complex { re: lanes.re.0[lane], im: lanes.im.0[lane] } = value(lane);
        }
        lanes
    }

    /// The number in one lane.
    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Complex {
        Complex::new(self.re.0[lane], self.im.0[lane])
    }

    /// The complex conjugate.
    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    /// `self` times the conjugate of `other`.
    #[inline(always)]
    pub fn mul_conj(self, other: Self) -> Self {
        Self { re: self.dot(other), im: self.im * other.re - self.re * other.im }
    }

    /// The real part of [`mul_conj`](Self::mul_conj).
    #[inline(always)]
    pub fn dot(self, other: Self) -> Lanes {
        self.re * other.re + self.im * other.im
    }
}

macro_rules! operation {
    ($name:ident, $method:ident, $left:ty, $right:ty, |$a:ident, $b:ident| $body:expr) => {
        impl $name<$right> for $left {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: $right) -> Self {
                let $a = self;
                $body
            }
        }
    };
}

operation!(Add, add, Lanes, Lanes, |a, b| Self::from_fn(|lane| a.0[lane] + b.0[lane]));
operation!(Sub, sub, Lanes, Lanes, |a, b| Self::from_fn(|lane| a.0[lane] - b.0[lane]));
operation!(Mul, mul, Lanes, Lanes, |a, b| Self::from_fn(|lane| a.0[lane] * b.0[lane]));
operation!(Mul, mul, Lanes, f64, |a, b| a * Self::splat(b));
operation!(Add, add, ComplexLanes, ComplexLanes, |a, b| Self { re: a.re + b.re, im: a.im + b.im });
operation!(Sub, sub, ComplexLanes, ComplexLanes, |a, b| Self { re: a.re - b.re, im: a.im - b.im });
operation!(Mul, mul, ComplexLanes, Lanes, |a, b| Self { re: a.re * b, im: a.im * b });
operation!(Mul, mul, ComplexLanes, f64, |a, b| a * Lanes::splat(b));
operation!(Mul, mul, ComplexLanes, ComplexLanes, |a, b| Self {
    re: a.re * b.re - a.im * b.im,
    im: a.re * b.im + a.im * b.re
});

macro_rules! assignments {
    ($type:ty) => {
        impl AddAssign for $type {
            #[inline(always)]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl SubAssign for $type {
            #[inline(always)]
            fn sub_assign(&mut self, other: Self) {
                *self = *self - other;
            }
        }
    };
}

assignments!(Lanes);
assignments!(ComplexLanes);

impl Neg for Lanes {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.map(|value| -value)
    }
}
