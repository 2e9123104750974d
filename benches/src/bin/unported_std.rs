//! The same code on `std::thread`, in a program that has none of gt's definitions of libc's calls.

#[path = "../unported/mod.rs"]
mod unported;

mod api {
    pub use std::net::{TcpListener, TcpStream};
    pub use std::sync::mpsc;
    pub use std::thread::{JoinHandle, sleep, spawn};
}

use gt_bench::Workload;

fn main() {
    gt_bench::run(|args| {
        unported::on_os_thread(&args, || match args.workload {
            Workload::Crowd => unported::crowd(&args, api::spawn),
            _ => unported::run(&args),
        })
    });
}
