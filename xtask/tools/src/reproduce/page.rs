//! The study's one page: the verdicts first, then each experiment.

use altomo_report::{Page, Table};

use super::claim::{Claim, Verdict};
use super::findings::Findings;
use super::scale::Scale;
use super::trials::EMPTY;

type Study<'a> = [(&'a str, Findings)];

/// Every claim, with a label such as `4b`: its experiment's number, and a letter.
pub fn claims<'a>(study: &'a Study) -> impl Iterator<Item = (String, &'a Claim)> {
    study.iter().zip(1..).flat_map(|((_, findings), number)| labelled(findings, number))
}

fn labelled(findings: &Findings, number: usize) -> impl Iterator<Item = (String, &Claim)> {
    findings.claims.iter().zip('a'..).map(move |(claim, letter)| (format!("{number}{letter}"), claim))
}

pub fn claims_with_rules(study: &Study) -> Table {
    claims(study).fold(
        Table::new(["Label", "Claim", "Our figure", "Verdict", "Tests"]),
        |table, (label, claim)| {
            table.row([&label, claim.statement, &claim.evidence, claim.verdict.word(), claim.rule])
        },
    )
}

pub fn assemble(study: &Study, scale: &Scale) -> Page {
    let page = study.iter().zip(1..).fold(opening(study, scale), |page, ((title, findings), number)| {
        experiment(page.section(format!("{number}. {title}")), findings, number)
    });
    let flag = if *scale == Scale::QUICK { " --quick" } else { "" };
    page.section("To repeat this")
        .paragraph(
            "The seed is fixed. Each figure is also an SVG file beside this page, and its numbers a \
                    CSV file.",
        )
        .code(format!("cargo xtask reproduce{flag}"))
}

fn opening(study: &Study, scale: &Scale) -> Page {
    let count = |verdict| claims(study).filter(|(_, claim)| claim.verdict == verdict).count();
    let verdicts =
        claims(study).fold(Table::new(["", "Claim", "Our figure", "Verdict"]), |table, (label, claim)| {
            table.row([
                &label,
                claim.statement,
                &claim.evidence,
                &claim.verdict.word().replace(' ', "\u{a0}"),
            ])
        });
    let page = Page::new("The paper's claims, tested")
        .lead(
            "Section 5 of Helin, Kindermann and Saxenhuber, \"Towards analytical model optimization in \
             atmospheric tomography\", run again. The paper states no r0, outer scale, wavelength or noise, \
             so a claim that fails here fails with our values; the last section tries others.",
        )
        .headline("Hold", count(Verdict::Holds), "claims")
        .headline("Hold partly", count(Verdict::Partly), "claims")
        .headline("Do not hold", count(Verdict::DoesNot), "claims")
        .table(verdicts)
        .paragraph(format!(
            "A claim holds if it passes all its tests, and partly if it passes some; each section lists its \
             tests. Strehl ratios are means over the field unless they say otherwise. Error bars and ± are \
             standard errors, and \"clearly\" means by more than two of them, comparing draw by draw. A \
             layer is empty below a fraction of {EMPTY}. α and step lengths are in the paper's units: \
             radians, with N = I."
        ));
    if *scale == Scale::FULL {
        return page;
    }
    page.warning(format!(
        "This is the quick run, with {} points across the pupil and very few draws. It checks the code; its \
         verdicts say little about the paper.",
        scale.samples
    ))
}

fn experiment(page: Page, findings: &Findings, number: usize) -> Page {
    let page = findings.figures.iter().cloned().fold(page.paragraph(&findings.method), Page::figure);
    let page = findings.tables.iter().fold(page, |page, (_, table)| page.table(table.clone()));
    if findings.claims.is_empty() {
        return page;
    }
    page.table(labelled(findings, number).fold(
        Table::new(["", "Claim", "Tests", "Verdict"]),
        |table, (label, claim)| {
            table.row([&label, claim.statement, claim.rule, &claim.verdict.word().replace(' ', "\u{a0}")])
        },
    ))
}
