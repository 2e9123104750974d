//! `postgres`, `redis` and `r2d2`, against the real servers.

use postgres::NoTls;
use r2d2::{ManageConnection, Pool};
use r2d2_postgres::PostgresConnectionManager;
use redis::Commands;

use crate::support::{CROWD, StdThreads, TIME_LIMIT, assert_parks, crowd, green_test, wait_until};

const POOL_SIZE: u32 = 8;

fn url(variable: &str) -> String {
    std::env::var(variable).unwrap_or_else(|_| panic!("no {variable}: run `cargo xtask ecosystem`"))
}

fn postgres() -> postgres::Config {
    url("ECOSYSTEM_POSTGRES").parse().unwrap()
}

fn redis() -> redis::Client {
    redis::Client::open(url("ECOSYSTEM_REDIS")).unwrap()
}

/// Has a crowd queue for a pool whose connections are all taken, and then each `ask` with one.
fn share<M: ManageConnection>(manager: M, ask: impl Fn(&mut M::Connection, usize) -> usize + Sync) {
    let settings = Pool::builder().max_size(POOL_SIZE).connection_timeout(TIME_LIMIT);
    let pool = settings.build(manager).unwrap();
    let held: Vec<_> = (0..POOL_SIZE).map(|_| pool.get().unwrap()).collect();
    crowd(|index| ask(&mut pool.get().unwrap(), index), || drop(held));
}

#[green_test]
fn postgres_clients_park_behind_a_lock() {
    assert_parks(StdThreads::Os, || {
        let mut holder = postgres().connect(NoTls).unwrap();
        holder.batch_execute("SELECT pg_advisory_lock(1)").unwrap();
        let ask = |index| {
            let query = "SELECT $1::int8, pg_advisory_xact_lock_shared(1)::text";
            let row = postgres().connect(NoTls).unwrap().query_one(query, &[&(index as i64)]);
            row.unwrap().get::<_, i64>(0) as usize
        };
        crowd(ask, move || {
            let waiters = "SELECT count(*) FROM pg_locks WHERE NOT granted";
            wait_until(|| holder.query_one(waiters, &[]).unwrap().get::<_, i64>(0) == CROWD as i64);
            holder.close().unwrap();
        });
    });
}

#[green_test]
fn threads_park_for_a_pool_of_postgres_connections() {
    assert_parks(StdThreads::Os, || {
        let mut client = postgres().connect(NoTls).unwrap();
        client.batch_execute("CREATE TABLE visits (id int8 PRIMARY KEY)").unwrap();
        share(PostgresConnectionManager::new(postgres(), NoTls), |client, index| {
            let mut transaction = client.transaction().unwrap();
            let insert = "INSERT INTO visits VALUES ($1) RETURNING id";
            let id: i64 = transaction.query_one(insert, &[&(index as i64)]).unwrap().get(0);
            transaction.commit().unwrap();
            id as usize
        });
        assert_eq!(client.query("SELECT id FROM visits", &[]).unwrap().len(), CROWD);
    });
}

#[green_test]
fn redis_clients_park_in_a_blocking_pop() {
    assert_parks(StdThreads::Os, || {
        let pop = |index| {
            let mut connection = redis().get_connection().unwrap();
            let (_, value): (String, usize) = connection.blpop(index, 0.0).unwrap();
            value
        };
        crowd(pop, || {
            let mut connection = redis().get_connection().unwrap();
            wait_until(|| {
                let info = redis::cmd("INFO").query::<redis::InfoDict>(&mut connection).unwrap();
                info.get("blocked_clients") == Some(CROWD)
            });
            (0..CROWD).for_each(|index| connection.rpush(index, index).unwrap());
        });
    });
}

#[green_test]
fn threads_park_for_a_pool_of_redis_connections() {
    assert_parks(StdThreads::Os, || {
        share(redis(), |connection, index| {
            // Larger than a socket's buffer at first, so that it goes in several parts.
            let sent = vec![index as u8; 256 << 10];
            let echoed: Vec<u8> = redis::cmd("ECHO").arg(&sent).query(connection).unwrap();
            assert!(echoed == sent, "the echo differs");
            connection.incr(format!("sum of {index}"), index).unwrap()
        });
    });
}
