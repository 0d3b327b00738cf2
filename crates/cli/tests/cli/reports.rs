//! Reports say only what is known.

use crate::support::Desk;

const ONE_DIRECTION: &str = "--set science.directions_arcsec=[[0,0]] --set science.weights=";

fn report(desk: &Desk, arguments: &str) -> (String, Vec<String>) {
    desk.succeed(&format!("rm -rf out; altomo {arguments} --out out"));
    (String::from_utf8(desk.bytes("out/report.html")).unwrap(), desk.listing("out/plots"))
}

#[test]
fn one_direction_gets_no_map_of_the_field() {
    let desk = Desk::new();
    for command in ["budget", "simulate"] {
        for (changes, has_field) in [("", true), (ONE_DIRECTION, false)] {
            let (html, plots) = report(&desk, &format!("{command} small.toml {changes}"));
            assert_eq!(plots.contains(&"strehl.svg".into()), has_field);
            assert_eq!(html.contains("over the field"), has_field);
        }
    }
}

#[test]
fn a_given_profile_is_not_called_the_truth() {
    let desk = Desk::new();
    desk.write("measured.csv", "height_m,fraction\n0,0.5\n3000,0.2\n8000,0.3\n");
    for command in ["budget small.toml --model pachon", "reduce small.toml --layers 2"] {
        let (html, _) = report(&desk, &format!("{command} --profile measured.csv"));
        assert!(html.contains("Given profile") && !html.contains("Truth") && !html.contains("true profile"));
    }
}

#[test]
fn each_mirror_has_a_picture() {
    let desk = Desk::new();
    desk.save("data.npy", &desk.draw("small.toml", 3));
    let mirrors = "--set mirror.1.actuators=5 \
                   --set mirror.2.actuators=4 --set mirror.2.range_m=7000 --set mirror.2.pitch_m=1";
    for apply in ["", "--apply data.npy"] {
        let (html, plots) = report(&desk, &format!("reconstructor small.toml {mirrors} {apply}"));
        assert!(plots.contains(&"mirror-1.svg".into()) && html.contains("Mirror 2, at 7.0 km"));
    }
}
