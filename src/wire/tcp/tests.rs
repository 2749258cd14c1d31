use std::cell::Cell;
use std::future::poll_fn;

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::queue::{MAX_DELAY, MAX_QUEUE, MAX_WRITE};
use super::*;

#[tokio::test]
async fn writes_of_any_size_arrive_whole_and_in_order_at_slow_readers() {
    let transfers = (0..4).map(|seed| async move {
        let (mut tcp, mut peer) = pair().await;
        let mut random = fastrand::Rng::with_seed(seed);
        let mut sent = vec![0; 1 << 20];
        random.fill(&mut sent);
        let write = async {
            let mut rest = &sent[..];
            while !rest.is_empty() {
                let length = random.usize(1..MAX_WRITE * 5 / 4).min(rest.len());
                tcp.write_all(rest.split_off(..length).unwrap()).await?;
                if random.bool() {
                    tokio::task::yield_now().await;
                }
            }
            tcp.shutdown().await
        };
        let read = async {
            let mut received = Vec::new();
            while (&mut peer).take(300).read_buf(&mut received).await? > 0 {
                tokio::task::yield_now().await;
            }
            Ok(received)
        };
        let ((), received) = tokio::try_join!(write, read).unwrap();
        assert!(received == sent, "seed {seed}");
    });
    futures_util::future::join_all(transfers).await;
}

#[tokio::test]
async fn a_write_is_sent_after_its_connection_is_dropped() {
    let (mut tcp, peer) = pair().await;
    tcp.write_all(b"last").await.unwrap();
    assert!(tcp.writer.is_queued.load(Relaxed));
    drop(tcp);
    assert_eq!(all_from(peer).await, b"last");
}

#[tokio::test]
async fn after_a_pause_a_write_is_sent_only_if_its_task_goes_on() {
    let ((mut stopped, stopped_peer), (mut going, mut going_peer)) = (pair().await, pair().await);
    tokio::time::pause();
    stopped.write_all(b"late").await.unwrap();
    going.write_all(b"late").await.unwrap();
    tokio::time::advance(MAX_DELAY).await;
    drop(stopped);
    assert_eq!(all_from(stopped_peer).await, b"");

    let echo = async {
        let number = going_peer.read_u32().await?;
        going_peer.write_u32(number).await
    };
    let (echoed, ()) = tokio::try_join!(going.read_u32(), echo).unwrap();
    assert_eq!(&echoed.to_be_bytes(), b"late");
}

#[tokio::test]
async fn a_write_does_not_follow_a_queued_one_in_the_same_poll() {
    let (mut tcp, peer) = pair().await;
    tcp.write_all(b"head").await.unwrap();
    // hyper may try again without giving way.
    for _ in 0..3 {
        assert!(tcp.write(&[0; MAX_WRITE + 1]).now_or_never().is_none());
    }
    drop(tcp);
    assert_eq!(all_from(peer).await, b"head");
}

#[tokio::test]
async fn a_pause_while_a_write_makes_room_in_the_queue_holds_that_write_back() {
    let mut others = Vec::new();
    for _ in 0..=MAX_QUEUE / MAX_WRITE {
        others.push(pair().await);
    }
    let (mut tcp, peer) = pair().await;
    for (other, _) in &mut others {
        other.write_all(&[0; MAX_WRITE]).await.unwrap();
    }
    before_later_writes(|| std::thread::sleep(MAX_DELAY));
    tcp.write_all(b"late").await.unwrap();
    drop(tcp);
    assert_eq!(all_from(peer).await, b"");
}

#[tokio::test]
async fn a_step_runs_before_any_later_write_is_sent() {
    thread_local!(static HAS_RUN: Cell<bool> = const { Cell::new(false) });
    for length in [1, MAX_WRITE + 1] {
        let (mut tcp, _peer) = pair().await;
        HAS_RUN.set(false);
        before_later_writes(|| HAS_RUN.set(true));
        assert!(!HAS_RUN.get());
        tcp.write_all(&vec![0; length]).await.unwrap();
        poll_fn(|cx| tcp.poll_sent(cx)).await.unwrap();
        assert!(HAS_RUN.get(), "{length}");
    }
}

#[tokio::test]
async fn a_large_write_does_not_wait_for_steps_that_come_after_it() {
    let (mut tcp, _peer) = pair().await;
    let large = [0; MAX_WRITE + 1];
    tcp.write_all(&large).await.unwrap();
    before_later_writes(|| ());
    assert!(tcp.write(&large).now_or_never().is_none());
    tokio::task::yield_now().await;
    before_later_writes(|| ());
    assert!(tcp.write(&large).now_or_never().is_some());
}

#[test]
fn a_step_runs_though_no_runtime_is_left_to_send_the_queue() {
    thread_local!(static RUNS: Cell<u8> = const { Cell::new(0) });
    let step = || RUNS.set(RUNS.get() + 1);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    runtime.spawn(send_queued_writes());
    runtime.block_on(tokio::task::yield_now());
    before_later_writes(step);
    assert_eq!(RUNS.get(), 0);
    drop(runtime);
    assert_eq!(RUNS.get(), 1);
    before_later_writes(step);
    assert_eq!(RUNS.get(), 2);
}

/// A connection with a small buffer, on a thread that queues writes, and its other end.
async fn pair() -> (Tcp, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let stream = TcpStream::connect(listener.local_addr().unwrap())
        .await
        .unwrap();
    SockRef::from(&stream)
        .set_send_buffer_size(32 << 10)
        .unwrap();
    thread_local!(static SENDER: tokio::task::JoinHandle<()> = tokio::spawn(send_queued_writes()));
    SENDER.with(|_| ());
    tokio::task::yield_now().await;
    (Tcp::new(stream), listener.accept().await.unwrap().0)
}

async fn all_from(mut peer: TcpStream) -> Vec<u8> {
    let mut received = Vec::new();
    peer.read_to_end(&mut received).await.unwrap();
    received
}
