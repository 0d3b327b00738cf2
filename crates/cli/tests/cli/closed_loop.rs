//! Closed-loop telemetry against its open-loop twin.

use crate::support::{Desk, Rows, assert_close, assert_same, fits_of_parts, warns, workspace};

const FRAMES: usize = 300;

struct Twins {
    desk: Desk,
    residuals: Rows,
    commands: Rows,
    interaction: Rows,
}

/// Closes a loop with a delay of 1.25 frames. `open.npy` has the frames that can be rebuilt.
fn twins() -> Twins {
    let desk = Desk::new();
    let system = "small.toml --set atmosphere.wind_speeds_m_s=8 --set sensor.frame_rate_hz=500 \
                  --set mirror.1.actuators=5 --set control.delay_frames=1.25";
    desk.json(&format!("loop {system} --frames {FRAMES} --out ."));
    desk.json(&format!("loop {system} --frames {FRAMES} --set control.scheme=open --out twin"));
    desk.save("open.npy", &desk.load("twin/measurements.npy")[2..]);
    let [residuals, commands, interaction] =
        ["measurements", "commands", "interaction"].map(|name| desk.load(&format!("{name}.npy")));
    desk.save("residuals.npy", &residuals);
    Twins { desk, residuals, commands, interaction }
}

fn closed(commands: &str) -> String {
    format!(
        "small.toml --set 'loop.commands=\"{commands}\"' --set loop.interaction=interaction.npy --set loop.delay_frames=1.25"
    )
}

#[test]
fn each_way_to_store_commands_gives_the_open_loop_answers() {
    let Twins { desk, residuals, commands, .. } = twins();
    for (number, frames) in [(2, 0..110), (12, 110..FRAMES)] {
        let residuals = &residuals[frames.clone()];
        let commands = &commands[frames];
        desk.save(&format!("wfs_{number}.npy"), residuals);
        desk.save(&format!("dm_{number}.npy"), commands);
        desk.write(&format!("both_{number}.fits"), fits_of_parts(&[("WFS", residuals), ("DM", commands)]));
    }
    let forms = [
        ("commands.npy", "wfs_2.npy wfs_12.npy"),
        ("dm_*.npy", "wfs_2.npy wfs_12.npy"),
        ("[DM]", "'both_2.fits[WFS]' 'both_12.fits[WFS]'"),
    ];
    for (command, key) in [("solve", "objective"), ("profile", "cn2dh")] {
        let expected = desk.json(&format!("{command} small.toml open.npy"));
        for (commands, data) in forms {
            let found = desk.json(&format!("{command} {} {data}", closed(commands)));
            assert_same(&found, &expected, key, 1e-6);
            assert!(!warns(&found, "sign"));
        }
    }
}

#[test]
fn a_wrong_sign_is_noticed() {
    let Twins { desk, interaction, .. } = twins();
    let negated: Vec<f64> = interaction.iter().flatten().map(|value| -value).collect();
    desk.save_as("interaction.npy", &[interaction.len(), interaction[0].len()], &negated);
    assert!(warns(
        &desk.json(&format!("solve {} residuals.npy", closed("commands.npy"))),
        "sign looks wrong"
    ));
}

/// aotpy wrote both files from the same frames, the closed one with a delay of two.
#[test]
fn a_closed_loop_aot_file_brings_its_own_loop() {
    let desk = Desk::new();
    let [open, closed] = ["open", "closed"].map(|name| {
        let fixture = workspace().join(format!("crates/formats/tests/fixtures/arrays/aot_{name}.fits.gz"));
        desk.write("telemetry.fits.gz", std::fs::read(fixture).unwrap());
        desk.succeed("altomo init telemetry.fits.gz > bench.toml");
        desk.json("reconstructor bench.toml --apply telemetry.fits.gz --out applied");
        desk.load("applied/wavefronts.npy")
    });
    assert_close(&closed.concat(), &open[2..].concat(), 1e-9);
}

#[test]
fn commands_that_would_fall_out_of_step_are_refused() {
    let Twins { desk, commands, .. } = twins();
    desk.write("bad.npy", "");
    desk.refuse(
        &format!("run {} bad.npy residuals.npy --layers 1 --window 100", closed("commands.npy")),
        "bad.npy",
    );
    desk.save("commands.npy", &commands[1..]);
    desk.refuse(
        &format!("solve {} residuals.npy", closed("commands.npy")),
        "commands.npy: the commands have shape [299, 25]",
    );
}
