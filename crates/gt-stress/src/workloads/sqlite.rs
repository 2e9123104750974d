//! A C library that is linked into the program, and so is preempted while it holds its mutexes.

use fastrand::Rng;

use crate::tools::{dawdle, fan_out};

pub(super) fn run(mut rng: Rng) {
    fan_out(&mut rng, 4, |_, rng| {
        let rows = rng.i64(1..300);
        let database = rusqlite::Connection::open_in_memory().unwrap();
        database.execute("CREATE TABLE numbers (n INTEGER, text TEXT UNIQUE)", ()).unwrap();
        for n in 1..=rows {
            database.execute("INSERT INTO numbers VALUES (?1, ?2)", (n, n.to_string())).unwrap();
        }
        dawdle(rng);
        let query = "SELECT sum(n) FROM numbers WHERE text = CAST(n AS TEXT)";
        let sum: i64 = database.query_row(query, (), |row| row.get(0)).unwrap();
        assert_eq!(sum, rows * (rows + 1) / 2);
    });
}
