//! The files of a SQLite journal: whole, copied, cut and lost.

use std::fs;

use super::*;
use crate::journal::{copy, inspect};

const ALL_FILES: [&str; 3] = ["", "-wal", "-mark"];

/// The files that a kill leaves, with the orders 1 to 3 in the -wal file.
fn crashed() -> Site {
    let site = Site::sqlite();
    let mut run = site.lead();
    for number in 1..=3 {
        run.write(records([open(number)]));
    }
    site.copy(&ALL_FILES)
}

/// Where the -wal file first has this text.
fn find_in_wal(site: &Site, text: &str) -> usize {
    let wal = fs::read(site.file("-wal")).unwrap();
    let mut windows = wal.windows(text.len());
    windows
        .position(|window| window == text.as_bytes())
        .unwrap()
}

fn cut(file: &PathBuf, length: usize) {
    let file = fs::File::options().write(true).open(file).unwrap();
    file.set_len(length as u64).unwrap();
}

#[test]
fn a_clean_stop_leaves_one_file_that_is_whole() {
    let site = Site::sqlite();
    assert!(
        inspect(&site.location)
            .unwrap()
            .contains("journal.db, which is new")
    );
    assert!(site.file_names().is_empty());
    let mut run = site.lead();
    run.write(records([open(1)]));
    assert_eq!(run.all_orders().len(), 1);
    assert!(site.refusal().contains("another ordermux is using"));
    run.attempt(records([open(2)]));
    run.writer.close().unwrap();

    assert!(message(block_on(run.journal.unfolded())).contains("closed"));
    assert!(
        inspect(&site.location)
            .unwrap()
            .contains("journal.db, which exists")
    );
    assert_eq!(site.file_names(), ["journal.db"]);
    assert_eq!(numbers(&site.copy(&[""]).lead().recovered.orders), [1, 2]);
}

#[test]
fn a_stop_says_so_if_another_program_keeps_the_wal_file_in_use() {
    let site = Site::sqlite();
    let mut run = site.lead();
    let mut reader = site.db();
    reader.script("BEGIN; SELECT count(*) FROM orders").unwrap();
    run.write(records([open(1)]));
    assert!(message(run.writer.close()).contains("-wal file is still needed"));
    assert!(site.copy(&[""]).refusal().contains("-mark is missing"));
    assert_eq!(numbers(&site.copy(&ALL_FILES).lead().recovered.orders), [1]);
}

#[test]
fn a_crash_loses_nothing_and_a_torn_last_commit_is_no_damage() {
    assert_eq!(numbers(&crashed().lead().recovered.orders), [1, 2, 3]);

    let site = Site::sqlite();
    let mut run = site.lead();
    run.write(records([sending(1)]));
    let mut outcome = run.next_commit(records([open(1)]));
    outcome.is_critical = false;
    run.append(outcome);
    run.wait_for_fold();
    let torn = site.copy(&ALL_FILES);
    cut(&torn.file("-wal"), find_in_wal(&torn, "\"v1\""));
    assert_eq!(json!(torn.lead().recovered.orders), json!([sending(1)]));
}

#[test]
fn a_wal_file_that_is_cut_changed_or_lost_is_refused_untouched_until_the_mark_is_emptied() {
    type Harm = fn(&Site);
    let harms: [(Harm, &[u64]); 3] = [
        (
            |site| cut(&site.file("-wal"), find_in_wal(site, "key 3")),
            &[1, 2],
        ),
        (|site| fs::remove_file(site.file("-wal")).unwrap(), &[]),
        (
            |site| {
                let mut wal = fs::read(site.file("-wal")).unwrap();
                wal[find_in_wal(site, "key 2")] ^= 1;
                fs::write(site.file("-wal"), wal).unwrap();
            },
            &[1],
        ),
    ];
    for (harm, left) in harms {
        let site = crashed();
        harm(&site);
        let contents = || ALL_FILES.map(|suffix| fs::read(site.file(suffix)).ok());
        let before = contents();
        let refusal = site.refusal();
        assert!(refusal.contains("but commit 3 was written"), "{refusal}");
        assert!(refusal.contains("journal.db-mark to accept the loss"));
        let backup = copy::back_up(&site.file(""), &site.file("-copy"));
        assert_eq!(message(backup), refusal);
        assert!(before == contents() && !site.file("-copy").exists());

        fs::write(site.file("-mark"), "").unwrap();
        assert_eq!(numbers(&site.lead().recovered.orders), left);
    }
}

#[test]
fn the_database_file_of_a_running_journal_is_refused_alone_and_the_others_without_it() {
    let site = crashed();
    let alone = site.copy(&[""]);
    assert!(alone.refusal().contains("copied without its -wal file"));
    assert_eq!(alone.file_names(), ["journal.db"]);
    for suffix in ["-wal", "-mark"] {
        assert!(
            site.copy(&[suffix])
                .refusal()
                .contains("a journal was here")
        );
    }
    fs::write(site.file("-mark"), "what?").unwrap();
    assert!(site.refusal().contains("-mark is unreadable"));
}

#[test]
fn a_database_file_that_is_cut_overwritten_or_something_else_is_refused() {
    let site = Site::sqlite();
    let mut run = site.lead();
    run.write(records((1..200).map(cancelled)));
    run.writer.close().unwrap();
    let whole = fs::read(site.file("")).unwrap();
    let refusal = |bytes: &[u8]| {
        fs::write(site.file(""), bytes).unwrap();
        let refusal = site.refusal();
        assert_eq!(site.file_names(), ["journal.db"]);
        refusal
    };
    let mut overwritten = whole.clone();
    overwritten[whole.len() - 20_000..whole.len() - 10_000].fill(0);
    assert!(refusal(&overwritten).contains("the journal is damaged"));
    assert!(refusal(&whole[..10 * 4096]).contains("the journal is damaged"));
    assert!(refusal(&whole[..whole.len() - 1]).contains("ends in the middle of a page"));
    assert!(refusal(&whole[..4096]).contains("holds no tables"));
    assert!(refusal(b"[server]").contains("is not a SQLite database"));

    fs::remove_file(site.file("")).unwrap();
    let another = rusqlite::Connection::open(site.file("")).unwrap();
    another
        .execute_batch("CREATE TABLE recipes (name)")
        .unwrap();
    assert!(site.refusal().contains("is not an ordermux journal"));
}

#[test]
fn a_commit_that_fails_its_checksum_is_refused() {
    let site = Site::sqlite();
    let mut run = site.lead();
    let commit = run.next_commit(records([open(1)]));
    site.log_only(&commit);
    run.crash();
    let sql = "UPDATE log SET records = replace(records, 'buy', 'sell')";
    site.db().script(sql).unwrap();
    let listener = Arc::new(Channels {
        appended: channel().0,
        folded: channel().0,
    });
    let refusal = message(site.open().lead(1, None, listener));
    assert!(refusal.contains("commit 1 does not match its checksum"));
}

#[test]
fn a_name_at_which_no_journal_can_be_is_refused_with_its_cause() {
    let site = Site::sqlite();
    let causes = [
        ("missing/x.db", "missing does not exist"),
        ("~/x.db", "~ is not expanded"),
        ("x.db?mode=rwc", "takes no options"),
        ("", "is a folder"),
    ];
    for (name, cause) in causes {
        let location = Location::Sqlite(site.folder.path().join(name));
        assert!(message(inspect(&location)).contains(cause));
        assert!(message(Journal::open(location)).contains(cause));
    }
    assert!(site.file_names().is_empty());
}

#[test]
fn a_backup_stands_alone_and_is_refused_beside_the_files_of_its_source() {
    let site = Site::sqlite();
    let mut run = site.lead();
    run.write(records([open(1)]));
    let unfolded = run.next_commit(records([open(2)]));
    site.log_only(&unfolded);
    let source = site.copy(&ALL_FILES);
    let backup = Site::sqlite();
    copy::back_up(&source.file(""), &backup.file("")).unwrap();
    assert_eq!(backup.file_names(), ["journal.db"]);

    fs::copy(backup.file(""), source.file("")).unwrap();
    assert!(
        source
            .refusal()
            .contains("move the -wal, -shm and -mark files away")
    );
    let recovered = backup.lead().recovered;
    assert_eq!(numbers(&recovered.orders), [1, 2]);
}

#[test]
fn a_postgresql_journal_is_named_without_its_password() {
    let location = Location::Postgres {
        url: Secret::new("postgres://desk:a-long-password@127.0.0.1:1/orders"),
        ca_file: None,
    };
    assert_eq!(
        inspect(&location).unwrap(),
        "The journal is the PostgreSQL database orders at 127.0.0.1:1."
    );
}
