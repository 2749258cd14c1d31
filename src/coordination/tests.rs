use std::future::ready;

use futures_util::FutureExt;

use super::*;

async fn lock(bucket: &str, key: &str, mode: Mode) -> Result<Guard, Error> {
    let locks = vec![Lock::new(bucket, key, mode)];
    Coordinator::InProcess
        .acquire(Guard::NONE, locks, ready(false))
        .await
}

#[tokio::test(start_paused = true)]
async fn only_holders_in_one_shared_mode_hold_a_lock_together() {
    let modes = [Mode::Read, Mode::Write, Mode::SetAcl, Mode::Exclusive];
    for (first, second) in modes.iter().flat_map(|one| modes.map(|it| (*one, it))) {
        let _held = lock("modes", "key", first).await.unwrap();
        drop(lock("modes", "other", second).await.unwrap());
        let refusal = lock("modes", "key", second).await.err();
        let conflicts = first != second || first == Mode::Exclusive;
        assert_eq!(
            refusal.map(|error| error.code.clone()),
            conflicts.then_some("OperationAborted".into()),
        );
    }
    assert!(!local::has_queue(Lock::new("modes", "key", Mode::Read)));
}

#[tokio::test(start_paused = true)]
async fn later_uploads_cannot_starve_a_change() {
    let upload = lock("order", "key", Mode::Write).await.unwrap();
    let mut change = Box::pin(lock("order", "key", Mode::Exclusive));
    let mut later = Box::pin(lock("order", "key", Mode::Write));
    assert!(change.as_mut().now_or_never().is_none());
    assert!(later.as_mut().now_or_never().is_none());

    drop(upload);
    assert!(later.as_mut().now_or_never().is_none());
    drop(change.await.unwrap());
    drop(later.await.unwrap());
}

#[tokio::test(start_paused = true)]
async fn work_under_a_lock_can_ask_for_it_again() {
    let outer = lock("nested", "key", Mode::Exclusive).await.unwrap();
    let again = |mode| vec![Lock::new("nested", "key", mode)];
    let inner = Coordinator::InProcess
        .acquire(&outer, again(Mode::Write), ready(false))
        .await
        .unwrap();
    drop(outer);
    assert!(lock("nested", "key", Mode::Write).await.is_err());
    drop(inner);

    let shared = lock("nested", "key", Mode::Write).await.unwrap();
    let upgrade = Coordinator::InProcess
        .acquire(&shared, again(Mode::Exclusive), ready(false))
        .await;
    assert_eq!(upgrade.unwrap_err().code, "InternalError");
}

#[tokio::test(start_paused = true)]
async fn a_stranger_in_the_queue_does_not_hold_up_the_owner() {
    let slow = lock("rank", "key", Mode::Write).await.unwrap();
    let mut stranger = Box::pin(lock("rank", "key", Mode::Exclusive));
    assert!(stranger.as_mut().now_or_never().is_none());
    let locks = vec![Lock::new("rank", "key", Mode::Write)];
    let owner = Coordinator::InProcess
        .acquire(Guard::NONE, locks, ready(true))
        .await
        .unwrap();

    drop(slow);
    assert!(stranger.as_mut().now_or_never().is_none());
    drop(owner);
    drop(stranger.await.unwrap());
}
