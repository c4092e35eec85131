//! What a terminal shows while a remote database keeps a command waiting.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use quadrille::Traffic;

const REDRAW: Duration = Duration::from_millis(100);
/// A fetch is shown once it has gone on for this long with nothing else written to the terminal.
const DELAY: Duration = Duration::from_secs(1);
/// A fetch has ended once nothing has been pending for this long.
const LINGER: Duration = Duration::from_millis(300);
const TEMPLATE: &str = "fetching    {spinner} {binary_bytes} of {binary_total_bytes} asked for, \
                        at {binary_bytes_per_sec}";

/// The fetch that is going on.
static FETCH: Mutex<Option<FetchProgress>> = Mutex::new(None);

struct FetchProgress {
    began: Instant,
    last_pending: Instant,
    bar: Option<ProgressBar>,
}

/// Shows each long fetch that `traffic` counts from now on, if there is a terminal.
pub fn show(traffic: &Traffic) {
    let traffic = traffic.clone();
    let watch = move || {
        let mut counts = (0, 0);
        loop {
            std::thread::sleep(REDRAW);
            let earlier = counts;
            counts = (traffic.bytes_received(), traffic.bytes_fetched());
            redraw(traffic.is_pending() || counts != earlier, counts);
        }
    };
    if io::stderr().is_terminal() {
        // Without a thread there is only nothing to see.
        drop(std::thread::Builder::new().spawn(watch));
    }
}

fn redraw(is_pending: bool, (received, fetched): (u64, u64)) {
    let (mut fetch, now) = (FETCH.lock(), Instant::now());
    if is_pending {
        fetch
            .get_or_insert(FetchProgress { began: now, last_pending: now, bar: None })
            .last_pending = now;
    }
    fetch.take_if(|fetch| now - fetch.last_pending > LINGER);
    if let Some(FetchProgress { bar, .. }) =
        fetch.as_mut().filter(|fetch| now - fetch.began > DELAY)
    {
        let bar = bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template(TEMPLATE);
            let style = style.unwrap_or_else(|_| ProgressStyle::default_spinner());
            ProgressBar::new(fetched).with_style(style).with_position(received)
        });
        bar.set_length(fetched);
        bar.set_position(received);
        bar.tick();
    }
}

/// Clears the line, since something else is about to be written to the terminal.
pub fn hide() {
    FETCH.lock().take();
}

impl Drop for FetchProgress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

/// Standard output, which clears that line before it writes to a terminal.
pub struct Stdout {
    is_terminal: bool,
}

pub fn stdout() -> Stdout {
    Stdout { is_terminal: io::stdout().is_terminal() }
}

impl io::Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_terminal {
            hide();
        }
        io::stdout().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}
