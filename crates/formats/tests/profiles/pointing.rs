//! Pointing logs.

use altomo_formats::profile::{Moment, read_pointing};

use crate::support::{assert_refused, with_file};

#[test]
fn frames_and_all_three_quantities_are_read() {
    let text = "Start_Frame;zenith_angle_deg;Field rotation (deg);altitude_km\n0;30,5;-2;90\n1500;31;;90,5";
    let read = with_file(text, read_pointing).unwrap();
    let values: Vec<_> = read
        .iter()
        .map(|row| (row.when, row.zenith_angle_deg, row.field_rotation_deg, row.laser_altitude_m))
        .collect();
    let first = (Moment::Frame(0.0), Some(30.5), Some(-2.0), Some(90_000.0));
    assert_eq!(values, [first, (Moment::Frame(1500.0), Some(31.0), None, Some(90_500.0))]);
}

#[test]
fn seconds_and_radians_are_read() {
    let read = with_file("time_s zenith_angle_rad\n2.5 0.5", read_pointing).unwrap();
    assert_eq!((read[0].when, read[0].zenith_angle_deg), (Moment::Seconds(2.5), Some(0.5f64.to_degrees())));
}

#[test]
fn faulty_logs_are_refused() {
    assert_refused(
        read_pointing,
        &[
            ("frame,airmass\n0,1", "the header must have"),
            ("time,zenith_angle_deg\n0,1", "`time_s`"),
            ("frame,zenith_angle\n0,1", "`zenith_angle_deg`"),
            ("frame,zenith_angle_deg\n", "no rows"),
            ("frame,zenith_angle_deg\n5,1\n5,2", ":3: 5 does not come after 5"),
            ("frame,zenith_angle_deg\n-1,1", ":2: the frame or time"),
            ("frame,zenith_angle_deg\n0,90", ":2: the zenith angle is 90"),
            ("frame,field_rotation_deg\n0,inf", ":2: the field rotation"),
            ("frame,laser_altitude_m\n0,90", ":2: the laser altitude is 90 m"),
        ],
    );
}
