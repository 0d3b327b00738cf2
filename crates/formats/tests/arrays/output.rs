//! Outputs appear whole or not at all.

use std::fs;
use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::array::{ArrayWriter, Encoding, Precision};
use altomo_formats::output::{OutputFolder, write_atomically};

use crate::support::{assert_refused, ramp, read};

const FORMS: [(Encoding, Precision); 4] = [
    (Encoding::Npy, Precision::Single),
    (Encoding::Npy, Precision::Double),
    (Encoding::Fits, Precision::Single),
    (Encoding::Fits, Precision::Double),
];

fn listing(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn write_values(
    path: &Path,
    (encoding, precision): (Encoding, Precision),
    values: &[f64],
) -> Result<(), FileError> {
    let mut writer = ArrayWriter::create(path, &[2, 3, 4], encoding, precision, "nm")?;
    values.chunks(5).try_for_each(|chunk| writer.write(chunk))?;
    writer.finish()
}

#[test]
fn written_arrays_read_back() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("array");
    for form in FORMS {
        write_values(&path, form, &ramp(|value| value / 7.0).values).unwrap();
        let rounded = |value: f64| if form.1 == Precision::Single { f64::from(value as f32) } else { value };
        assert_eq!(read(&path).unwrap(), ramp(|value| rounded(value / 7.0)));
        assert_eq!(listing(folder.path()), ["array"]);
    }
    let bytes = fs::read(&path).unwrap();
    assert!(
        bytes.len().is_multiple_of(2880) && bytes.chunks(80).any(|card| card.starts_with(b"BUNIT   = 'nm "))
    );
}

#[test]
fn a_wrong_count_of_values_leaves_the_old_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("array");
    write_atomically(&path, b"old").unwrap();
    for form in FORMS {
        assert!(
            write_values(&path, form, &[0.0; 23]).is_err() && write_values(&path, form, &[0.0; 25]).is_err()
        );
    }
    assert_eq!(fs::read(&path).unwrap(), b"old");
    assert_eq!(listing(folder.path()), ["array"]);
}

#[test]
fn a_folder_appears_on_commit_and_not_before() {
    let root = tempfile::tempdir().unwrap();
    let dir = root.path().join("new/out");
    let fill = || {
        let mut folder = OutputFolder::create(&dir, &[]).unwrap();
        folder.write("result.json", b"{}").unwrap();
        write_values(&folder.stage("windows/0.npy").unwrap(), FORMS[0], &[0.0; 24]).unwrap();
        folder
    };
    drop(fill());
    assert!(listing(root.path()).is_empty());
    for _ in 0..2 {
        fill().commit().unwrap();
        assert_eq!(listing(&dir), ["result.json", "windows"]);
        assert_eq!(listing(&dir.join("windows")), ["0.npy"]);
    }
}

#[test]
fn a_failed_commit_restores_what_was_there() {
    let root = tempfile::tempdir().unwrap();
    fs::write(root.path().join("a"), "old").unwrap();
    let mut folder = OutputFolder::create(root.path(), &[]).unwrap();
    for name in ["a", "b/new", "c"] {
        folder.write(name, b"new").unwrap();
    }
    fs::create_dir(root.path().join("c")).unwrap();
    assert!(folder.commit().is_err());
    assert_eq!(fs::read(root.path().join("a")).unwrap(), b"old");
    assert_eq!(listing(root.path()), ["a", "c"]);
}

#[test]
fn inputs_and_places_outside_the_folder_are_refused() {
    let root = tempfile::tempdir().unwrap();
    let input = root.path().join("night.npz");
    fs::write(&input, "data").unwrap();
    fs::hard_link(&input, root.path().join("linked")).unwrap();
    let mut folder = OutputFolder::create(root.path(), &[root.path().join("night.npz[slopes]")]).unwrap();
    assert_refused(folder.stage("night.npz"), "would overwrite the input");
    assert_refused(folder.stage("linked"), "would overwrite the input");
    assert_refused(folder.stage("../result.json"), "inside the output folder");
    assert_refused(OutputFolder::create(&input, &[]), "name a folder");
}

#[cfg(unix)]
#[test]
fn links_are_seen_through_and_permissions_are_ordinary() {
    let root = tempfile::tempdir().unwrap();
    let [ordinary, written, alias, link] =
        ["ordinary", "written", "alias", "link"].map(|name| root.path().join(name));
    fs::write(&ordinary, "").unwrap();
    write_atomically(&written, b"old").unwrap();
    assert_eq!(fs::metadata(&written).unwrap().permissions(), fs::metadata(&ordinary).unwrap().permissions());

    std::os::unix::fs::symlink(&written, &link).unwrap();
    write_atomically(&link, b"new").unwrap();
    assert_eq!(fs::read(&written).unwrap(), b"new");

    std::os::unix::fs::symlink(root.path(), &alias).unwrap();
    assert_refused(OutputFolder::create(&alias, &[link]).unwrap().stage("written"), "would overwrite");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_output_error() {
    let full = Path::new("/dev/full");
    assert!(full.exists(), "every Linux has {}", full.display());
    let results = FORMS.map(|form| write_values(full, form, &[0.0; 24]));
    for result in results.into_iter().chain([write_atomically(full, b"{}")]) {
        let Err(FileError::Output { source, .. }) = result else { panic!("{result:?}") };
        assert_eq!(source.kind(), std::io::ErrorKind::StorageFull);
    }
}
