//! Estimates, from one pass over the frames, the corrections that do not need a profile.

use altomo_telemetry::{CleanBlock, FrameBlock, Screen};
use altomo_tomography::System;

use super::corrections::Corrections;
use super::loop_response::{DEGREE, LoopResponse};
use super::modes::{ModalSeries, Modes};
use super::rim::RimPower;
use super::saturation::{Saturation, Tails};
use super::vibration::Vibrations;

/// The first correction that is still to be estimated. Each needs frames that have those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Stage {
    Saturation,
    Vibrations,
    Response,
    /// The response changes what the frames hold of the vibrations.
    VibrationsAgain,
    Rim,
    Done,
}

impl Stage {
    fn seeks_vibrations(self) -> bool {
        self <= Self::Vibrations || self == Self::VibrationsAgain
    }
}

pub(crate) struct Estimators<'a> {
    corrections: &'a Corrections,
    live: &'a System,
    stage: Stage,
    tails: Option<Tails>,
    series: ModalSeries,
    vibrations: Vec<Vibrations>,
    /// In closed loop: the modes that show its response, their series, and the longest that has ended.
    of_loop: Option<(Modes, ModalSeries, ModalSeries)>,
    rim_power: Option<RimPower>,
}

impl<'a> Estimators<'a> {
    /// For so many `frames` of a `live` telescope, which a `screen` has left.
    pub fn new(
        corrections: &'a Corrections,
        stage: Stage,
        live: &'a System,
        screen: &Screen,
        frames: usize,
    ) -> Self {
        Self {
            tails: (stage <= Stage::Saturation).then(|| Tails::new(live, screen, frames)),
            rim_power: (stage <= Stage::Rim).then(|| RimPower::new(live, frames)),
            series: ModalSeries::default(),
            vibrations: vec![],
            of_loop: None,
            corrections,
            live,
            stage,
        }
    }

    pub fn add(&mut self, batch: &CleanBlock, block: &FrameBlock) {
        self.tails.iter_mut().for_each(|tails| tails.add(batch, block));
        self.rim_power.iter_mut().for_each(|rim_power| rim_power.add(batch));
        let modes = &self.corrections.modes;
        if self.stage.seeks_vibrations() && modes.width() > 0 {
            self.series.add(modes, batch, |ended| self.vibrations.extend(Vibrations::of(modes, &ended)));
        }
        if self.stage <= Stage::Response && modes.width() > 0 && batch.mirror.is_some() {
            let (modes, series, longest) = self.of_loop.get_or_insert_with(|| {
                let modes = Modes::new(self.live, DEGREE, Some(&self.corrections.vibration_shapes()));
                (modes, ModalSeries::default(), ModalSeries::default())
            });
            if !longest.is_full() {
                series.add(modes, batch, |ended| longest.keep_longer(ended));
            }
        }
    }

    /// The corrections up to the first that changes the frames, the stage after it, and whether any changes them.
    /// `rate` is the frame rate in Hz, if it is known.
    pub fn conclusion(mut self, rate: Option<f64>) -> (Corrections, Stage, bool) {
        let mut corrections = self.corrections.clone();
        let (saturation, last) = rayon::join(
            || self.tails.take().and_then(Tails::saturation),
            || Vibrations::of(&corrections.modes, &self.series),
        );
        if self.stage <= Stage::Saturation {
            corrections.saturation = saturation;
            if corrections.saturation.as_ref().is_some_and(Saturation::is_applied) {
                return (corrections, Stage::Vibrations, true);
            }
        }
        self.vibrations.extend(last);
        if !self.vibrations.is_empty() {
            corrections.vibrations = self.vibrations;
            let next = if self.stage < Stage::Response { Stage::Response } else { Stage::Rim };
            return (corrections, next, true);
        }
        if let Some((modes, series, mut longest)) = self.of_loop {
            longest.keep_longer(series);
            corrections.response =
                LoopResponse::of(&modes, &longest, rate.map(|rate| rate * self.live.finest().pitch()));
            if corrections.response.is_some_and(|own| own.extra_delay.is_applied || own.gain.is_applied) {
                corrections.vibrations.clear();
                return (corrections, Stage::VibrationsAgain, true);
            }
        }
        let rim = self.rim_power.and_then(|rim_power| rim_power.rim());
        let is_changed = rim.as_ref().is_some_and(|rim| rim.gain.is_applied);
        corrections.rim = rim.or(corrections.rim);
        (corrections, Stage::Done, is_changed)
    }
}
