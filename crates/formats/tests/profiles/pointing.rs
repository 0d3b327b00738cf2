//! Pointing logs.

use altomo_formats::profile::{Moment, read_pointing_table};

use crate::support::{assert_close, assert_refused, assert_warns, read_pointing, with_file};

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
            ("frame,azimuth_deg\n0,1", "the header must have"),
            ("frame,airmass\n0,0.5", ":2: the airmass is 0.5"),
            ("frame,elevation\n0,40", "`elevation_deg`"),
            ("frame,elevation_deg\n0,-3", ":2: the elevation is -3"),
            ("date,elevation_deg\n04/03/2024 21:00,40", ":2: `04/03/2024 21:00` is not a date"),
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

#[test]
fn elevation_and_airmass_give_the_zenith_angle() {
    for column in ["elevation_deg\n0,30", "Altitude (deg)\n0,30", "EL [°]\n0,30", "airmass\n0,2"] {
        let read = with_file(format!("time_s,{column}"), read_pointing_table).unwrap();
        assert_close(read.rows[0].zenith_angle_deg.as_slice(), &[60.0]);
        assert_eq!((read.rows[0].laser_altitude_m, read.warnings), (None, vec![]));
    }
}

#[test]
fn dates_are_seconds_since_1970() {
    for (header, time) in [
        ("time_s", "1709586000"),
        ("time", "2024-03-04T21:00:00"),
        ("UTC", "2024-03-04 18:00-03:00"),
        ("date,time", "2024-03-04,21:00:00"),
        ("mjd", "60373.875"),
    ] {
        let read = with_file(format!("{header},zenith_angle_deg\n{time},10"), read_pointing).unwrap();
        assert_eq!(read[0].when, Moment::Seconds(1_709_586_000.0), "{header}");
    }
}

#[test]
fn unused_columns_are_named() {
    let text = "frame,time_s,zenith_angle_deg,airmass,azimuth_deg\n0,0,10,2,180";
    let read = with_file(text, read_pointing_table).unwrap();
    assert_eq!(read.rows[0].zenith_angle_deg, Some(10.0));
    assert_warns(&read.warnings, "sample.csv:1: `time_s`, `airmass`, `azimuth_deg` are not used");
    assert!(read_pointing("absent.csv".as_ref()).unwrap_err().is_missing());
}
