//! Published files, which are kept beside the repository in `../shared/data`.

use std::path::{Path, PathBuf};

use altomo_formats::profile::{read_profile, read_series};

use crate::matrices::read_matrix;
use crate::support::{assert_close, assert_warns, r0_m};

fn sample(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data").join(name);
    assert!(path.exists(), "this test needs {}", path.display());
    path
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    assert!(!files.is_empty());
    files
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn reference_profiles_read_to_their_own_numbers() {
    let folder = sample("profiles");
    for file in files_in(&folder).into_iter().filter(|file| file.extension().unwrap() == "csv") {
        let read = read_profile(&file).unwrap();
        let text = std::fs::read_to_string(&file).unwrap();
        assert_eq!((text.lines().count() - 1, &read.warnings), (read.heights_m.len(), &vec![]));
        for (index, (height, fraction)) in
            text.lines().skip(1).filter_map(|line| line.split_once(',')).enumerate()
        {
            assert_eq!(read.heights_m[index], height.parse::<f64>().unwrap());
            // The files round their fractions, which normalising undoes.
            assert!((read.fractions[index] - fraction.parse::<f64>().unwrap()).abs() < 1e-5);
        }
    }
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn maos_weights_are_normalised_and_r0_is_kept() {
    let file = sample("configs/maos/atm_arm50p.conf");
    let read = read_profile(&file).unwrap();
    assert!((read.fractions[0] - 0.2078).abs() < 5e-5);
    assert_eq!((read.r0_m, read.outer_scale_m), (Some(0.192), Some(30.0)));
    assert_warns(&read.warnings, "23.428");
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn maos_offsets_and_comments_are_followed() {
    let folder = sample("configs/maos");
    let elt = read_profile(&folder.join("atm_elt50p.conf")).unwrap();
    assert_eq!((elt.heights_m.len(), elt.heights_m[0], elt.heights_m[34]), (35, 0.0, 26_470.0));
    let mauna_kea = read_profile(&folder.join("atm_mk13n50p.conf")).unwrap();
    assert_close(&mauna_kea.fractions[..2], &[0.4557, 0.1295]);
    assert_eq!((mauna_kea.r0_m, mauna_kea.wind_speeds_m_s.unwrap()[6]), (Some(0.186), 12.14));
    assert!(elt.warnings.is_empty() && mauna_kea.warnings.is_empty());
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn scidar_logs_match_their_wide_table_and_their_stated_r0() {
    let folder = sample("measured");
    let wide = read_series(&folder.join("scidar_nights.csv")).unwrap();
    let mut labels = Vec::new();
    let mut rows = Vec::new();
    for file in files_in(&folder.join("stereo_scidar")) {
        let night = read_series(&file).unwrap();
        assert_eq!((&night.heights_m, night.absolute, &night.warnings), (&wide.heights_m, true, &vec![]));
        for (line, row) in std::fs::read_to_string(&file).unwrap().lines().zip(&night.rows) {
            let stated: f64 = line.split(',').nth(1).unwrap().parse().unwrap();
            // The logs give r0 to the millimetre.
            assert!((r0_m(row.iter().sum()) / stated - 1.0).abs() < 0.01);
        }
        labels.extend(night.labels);
        rows.extend(night.rows);
    }
    assert_eq!((wide.rows.len(), wide.heights_m.len()), (845, 100));
    assert!(labels == wide.labels && rows == wide.rows);
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn mass_logs_give_their_whole_rows() {
    let folder = sample("measured/mass_mauna_kea");
    let nights: Vec<_> = files_in(&folder).iter().map(|file| read_series(file).unwrap()).collect();
    assert_eq!(nights.iter().map(|night| night.rows.len()).sum::<usize>(), 1388);
    nights.iter().for_each(|night| assert_warns(&night.warnings, "ground layer"));
    assert_warns(&nights[0].warnings, "20130203.masspro.dat:85: skipped");
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn canary_fits_are_refused_with_the_cause() {
    let folder = sample("measured");
    let error = read_series(&folder.join("canary_fits.csv")).unwrap_err().to_string();
    assert!(error.contains(":3: the height is -940.525 m"), "{error}");
    for file in files_in(&folder.join("canary_fits")) {
        assert!(read_profile(&file).unwrap_err().to_string().contains("it holds several arrays"));
    }
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn the_canary_mask_has_its_lit_cells() {
    let file = sample("telemetry/canary_dasp_sim/mask.csv");
    let (shape, values) = read_matrix(&file).unwrap();
    assert_eq!((shape, values.iter().sum()), (vec![7, 7], 36.0));
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn maorys_array_matches_the_table_made_from_it() {
    let folder = sample("profiles");
    let array = read_profile(&folder.join("maory_reference.fits[height_km=0,cn2dh=3]")).unwrap();
    let table = read_profile(&folder.join("paranal_scidar_p50.csv")).unwrap();
    assert_eq!(array.heights_m.iter().map(|height| height.round()).collect::<Vec<_>>(), table.heights_m);
    assert!(array.fractions.iter().zip(&table.fractions).all(|(one, other)| (one - other).abs() < 1e-6));
    assert!((r0_m(array.cn2dh_total.unwrap()) - 0.140).abs() < 5e-4);
}
