//! A benchmark process, read a line at a time against a deadline. Dropping it ends it.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{self, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use super::outcome::{Failure, Sample};

pub struct Child {
    process: process::Child,
    lines: Receiver<String>,
    errors: Option<JoinHandle<String>>,
}

impl Child {
    pub fn start(command: &mut Command) -> Result<Child, Failure> {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process =
            command.spawn().map_err(|error| Failure::Failed(format!("cannot start: {error}")))?;
        let stdout = BufReader::new(process.stdout.take().expect("piped above"));
        let mut stderr = process.stderr.take().expect("piped above");
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            stdout.lines().map_while(Result::ok).try_for_each(|l| sender.send(l))
        });
        let errors = thread::spawn(move || {
            let mut bytes = Vec::new();
            // What was read before an error is still the best account there is.
            let _ = stderr.read_to_end(&mut bytes);
            String::from_utf8_lossy(&bytes).into_owned()
        });
        Ok(Child { process, lines, errors: Some(errors) })
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Writes a line to its standard input. If it has died, [`sample`](Self::sample) says why.
    pub fn send(&mut self, line: &str) {
        let _ = writeln!(self.process.stdin.as_mut().expect("piped at the start"), "{line}");
    }

    /// Closes its standard input.
    pub fn hang_up(&mut self) {
        self.process.stdin = None;
    }

    /// Waits for it to end, which it must do in success and without printing more.
    pub fn finish(mut self, deadline: Instant) -> Result<(), Failure> {
        match self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok(line) => Err(Failure::Failed(format!("printed {line:?}"))),
            Err(RecvTimeoutError::Timeout) => Err(Failure::TimedOut),
            Err(RecvTimeoutError::Disconnected) => match self.process.wait() {
                Ok(status) if status.success() => Ok(()),
                _ => Err(self.cause_of_death()),
            },
        }
    }

    /// The next sample that it prints.
    pub fn sample(&mut self, deadline: Instant) -> Result<Sample, Failure> {
        match self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok(line) => serde_json::from_str(&line)
                .map_err(|error| Failure::Failed(format!("printed {line:?}: {error}"))),
            Err(RecvTimeoutError::Timeout) => Err(Failure::TimedOut),
            Err(RecvTimeoutError::Disconnected) => Err(self.cause_of_death()),
        }
    }

    /// Why it failed, if it has ended in failure.
    pub fn failure(&mut self) -> Option<Failure> {
        let status = self.process.try_wait().ok()??;
        (!status.success()).then(|| self.cause_of_death())
    }

    fn cause_of_death(&mut self) -> Failure {
        let status = self.process.wait().map_or_else(|error| error.to_string(), |s| s.to_string());
        let errors = self.errors.take().and_then(|reader| reader.join().ok()).unwrap_or_default();
        let message = errors.lines().map(str::trim).find(|line| !line.is_empty());
        Failure::Failed(message.map_or(status, str::to_owned))
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // Both fail only if it is gone already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::time::Duration;

    use super::*;

    fn first_sample(script: &str, limit: Duration) -> Result<Sample, Failure> {
        Child::start(Command::new("sh").args(["-c", script]))?.sample(Instant::now() + limit)
    }

    #[test]
    fn a_process_gives_its_figures_or_the_reason_why_not() {
        let long = Duration::from_secs(60);
        assert_eq!(first_sample(r#"echo '{"time":2}'"#, long).unwrap()["time"], 2.0);
        let failed = first_sample("echo wrong sum >&2; exit 1", long);
        assert_eq!(failed, Err(Failure::Failed("wrong sum".into())));
        assert_eq!(first_sample("exit 3", long), Err(Failure::Failed("exit status: 3".into())));
        assert_eq!(first_sample("read line", Duration::from_millis(20)), Err(Failure::TimedOut));
    }
}
