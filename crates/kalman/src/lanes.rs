//! Sixteen single-precision numbers that go through the same arithmetic side by side.
//!
//! Call these inside [`vectorised`](altomo_numerics::vectorised).

use std::ops::{Add, Mul, Neg, Sub};

use altomo_numerics::Complex;

/// Numbers in one [`Floats`].
pub(crate) const WIDTH: usize = 16;

/// Real numbers side by side.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub(crate) struct Floats(pub [f32; WIDTH]);

impl Floats {
    pub const ZERO: Self = Self([0.0; WIDTH]);

    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f32) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..WIDTH {
            lanes.0[lane] = value(lane);
        }
        lanes
    }

    /// `self + left · right`, in one fused operation.
    #[inline(always)]
    pub fn plus(self, left: Self, right: Self) -> Self {
        Self::from_fn(|lane| left.0[lane].mul_add(right.0[lane], self.0[lane]))
    }

    /// The sum of the lanes.
    #[inline(never)]
    pub fn sum(&self) -> f64 {
        self.0.iter().copied().map(f64::from).sum()
    }
}

/// Complex numbers side by side.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub(crate) struct Complexes {
    pub re: Floats,
    pub im: Floats,
}

impl Complexes {
    pub const ZERO: Self = Self { re: Floats::ZERO, im: Floats::ZERO };

    #[inline(always)]
    pub fn splat([re, im]: [f32; 2]) -> Self {
        Self { re: Floats::splat(re), im: Floats::splat(im) }
    }

    pub fn from_fn(mut value: impl FnMut(usize) -> Complex) -> Self {
        let mut lanes = Self::ZERO;
        (0..WIDTH).for_each(|lane| lanes.set(lane, value(lane)));
        lanes
    }

    pub fn set(&mut self, lane: usize, value: Complex) {
        self.re.0[lane] = value.re as f32;
        self.im.0[lane] = value.im as f32;
    }

    /// `self + left · right`.
    #[inline(always)]
    pub fn plus(self, left: Self, right: Self) -> Self {
        Self {
            re: self.re.plus(left.re, right.re).plus(-left.im, right.im),
            im: self.im.plus(left.re, right.im).plus(left.im, right.re),
        }
    }
}

/// The coefficients at sixteen frequencies `(fx, fy)`, and at their mirror images `(fx, −fy)`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pair(pub [Complexes; 2]);

impl Pair {
    pub const ZERO: Self = Self([Complexes::ZERO; 2]);

    /// `self + left · right`.
    #[inline(always)]
    pub fn plus(self, left: Self, right: Self) -> Self {
        Self([self.0[0].plus(left.0[0], right.0[0]), self.0[1].plus(left.0[1], right.0[1])])
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        let [up, down] = self.0;
        Self([Complexes { im: -up.im, ..up }, Complexes { im: -down.im, ..down }])
    }

    /// `sum` plus the real part of `self` times the conjugate of `other`.
    #[inline(always)]
    pub fn add_dot(self, other: Self, sum: Floats) -> Floats {
        let first = (self.0[0].re * other.0[0].re).plus(self.0[0].im, other.0[0].im);
        sum + first.plus(self.0[1].re, other.0[1].re).plus(self.0[1].im, other.0[1].im)
    }
}

macro_rules! operation {
    ($name:ident, $method:ident, $type:ty, |$a:ident, $b:ident| $body:expr) => {
        impl $name for $type {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: Self) -> Self {
                let $a = self;
                $body
            }
        }
    };
}

operation!(Add, add, Floats, |a, b| Self::from_fn(|lane| a.0[lane] + b.0[lane]));
operation!(Sub, sub, Floats, |a, b| Self::from_fn(|lane| a.0[lane] - b.0[lane]));
operation!(Mul, mul, Floats, |a, b| Self::from_fn(|lane| a.0[lane] * b.0[lane]));
operation!(Add, add, Complexes, |a, b| Self { re: a.re + b.re, im: a.im + b.im });
operation!(Sub, sub, Complexes, |a, b| Self { re: a.re - b.re, im: a.im - b.im });
operation!(Mul, mul, Complexes, |a, b| Self {
    re: (a.re * b.re).plus(-a.im, b.im),
    im: (a.re * b.im).plus(a.im, b.re)
});
operation!(Add, add, Pair, |a, b| Self([a.0[0] + b.0[0], a.0[1] + b.0[1]]));
operation!(Sub, sub, Pair, |a, b| Self([a.0[0] - b.0[0], a.0[1] - b.0[1]]));
operation!(Mul, mul, Pair, |a, b| Self([a.0[0] * b.0[0], a.0[1] * b.0[1]]));

impl Neg for Floats {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::from_fn(|lane| -self.0[lane])
    }
}
