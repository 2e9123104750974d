//! Two threads that must both park, on the green backend.

use std::io::{Read, Write};

/// Returns 42.
pub fn hold() -> u8 {
    let builder = || gt::Runtime::builder().workers(1).intercept(true);
    let is_green = builder().build().unwrap().backend().is_green();
    let runtime = builder().max_os_threads(if is_green { 1 } else { 8 }).build().unwrap();
    runtime.run(|| {
        let ((mut input, mut output), mut answer) = (std::io::pipe().unwrap(), [0]);
        let (sender, receiver) = std::sync::mpsc::channel();
        gt::spawn(move || output.write_all(&[receiver.recv().unwrap()]).unwrap());
        gt::spawn(move || sender.send(42).unwrap());
        input.read_exact(&mut answer).unwrap();
        answer[0]
    })
}
