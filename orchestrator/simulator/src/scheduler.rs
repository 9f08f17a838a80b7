//! Virtual time, and the cores that work waits for.

use std::{
    cmp::Ordering,
    collections::{BTreeMap, BTreeSet, BinaryHeap, VecDeque},
    time::Duration,
};

use crate::costs::{Cost, Costs};

/// On shared cores, a thread that has run for so long lets another have a turn, as under Linux.
const SLICE: Duration = Duration::from_micros(1400);

/// All that a simulation's events can change.
pub trait World: Sized + 'static {
    fn scheduler(&mut self) -> &mut Scheduler<Self>;
}

pub(crate) type Event<W> = Box<dyn FnOnce(&mut W)>;

/// Does one thing at a time. Party 0 is the sender, and the receivers follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Thread {
    /// A party's links.
    Sockets(usize),
    /// Its state machine.
    Actor(usize),
    /// Its Nym client.
    Nym(usize),
    /// One of those that carry the mixnet, where that shares the parties' cores.
    Mixnet(usize),
}

/// A piece of work that has been done, from when it first had a core.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub thread: Thread,
    pub name: &'static str,
    pub start: Duration,
    pub end: Duration,
}

struct Due<W> {
    /// The time in nanoseconds, and then the order of scheduling.
    key: (u64, u64),
    event: Event<W>,
}

struct Job<W> {
    name: &'static str,
    started: Option<Duration>,
    left: Duration,
    /// Work that a core which is free can take over.
    beside: Duration,
    then: Event<W>,
}

struct Queue<W> {
    /// On a core of its own, when it will have done all that it has been given.
    busy_until: Duration,
    jobs: VecDeque<Job<W>>,
    /// On shared cores, the time that it has had. The thread with the least runs next.
    served: Duration,
}

struct SharedCores {
    cores: usize,
    idle: usize,
    waiting: BTreeSet<(Duration, u64, Thread)>,
    /// The least that a thread counts as having had, or one that has slept would keep a core for long.
    floor: Duration,
}

pub struct Scheduler<W> {
    pub costs: Costs,
    /// Where it is present, each piece of work is added.
    pub steps: Option<Vec<Step>>,
    now: Duration,
    scheduled: u64,
    due: BinaryHeap<Due<W>>,
    threads: BTreeMap<Thread, Queue<W>>,
    shared: Option<SharedCores>,
    spent: Duration,
}

impl<W: World> Scheduler<W> {
    /// All threads share so many cores. With none, each has its own.
    pub fn new(costs: Costs, shared_cores: usize) -> Self {
        let shared = SharedCores {
            cores: shared_cores,
            idle: shared_cores,
            waiting: BTreeSet::new(),
            floor: Duration::ZERO,
        };
        Self {
            costs,
            steps: None,
            now: Duration::ZERO,
            scheduled: 0,
            due: BinaryHeap::new(),
            threads: BTreeMap::new(),
            shared: Some(shared).filter(|_| shared_cores > 0),
            spent: Duration::ZERO,
        }
    }

    pub fn now(&self) -> Duration {
        self.now
    }

    pub fn shared_cores(&self) -> Option<usize> {
        self.shared.as_ref().map(|shared| shared.cores)
    }

    /// The processor time of all work so far.
    pub fn spent(&self) -> Duration {
        self.spent
    }

    /// Counts work that holds nothing up.
    pub fn charge(&mut self, time: Duration) {
        self.spent += time;
    }

    pub fn at(&mut self, time: Duration, event: impl FnOnce(&mut W) + 'static) {
        self.push(time, Box::new(event));
    }

    pub fn after(&mut self, delay: Duration, event: impl FnOnce(&mut W) + 'static) {
        self.push(self.now + delay, Box::new(event));
    }

    pub(crate) fn push(&mut self, time: Duration, event: Event<W>) {
        self.scheduled += 1;
        self.due.push(Due {
            key: (time.max(self.now).as_nanos() as u64, self.scheduled),
            event,
        });
    }

    /// Moves on to the next event, and has it happen. Returns whether there was one.
    pub fn step(world: &mut W) -> bool {
        let scheduler = world.scheduler();
        let Some(Due { key, event }) = scheduler.due.pop() else {
            return false;
        };
        scheduler.now = Duration::from_nanos(key.0);
        event(world);
        true
    }

    /// Has a thread work for `time` after what it was given before, and then has `then` happen.
    pub fn compute(
        &mut self,
        thread: Thread,
        name: &'static str,
        time: Duration,
        then: impl FnOnce(&mut W) + 'static,
    ) {
        self.compute_in_parallel(thread, name, (time, Duration::ZERO), then);
    }

    /// The second time is that of shares which other cores take meanwhile, if there are any.
    pub fn compute_in_parallel(
        &mut self,
        thread: Thread,
        name: &'static str,
        (own, beside): (Duration, Duration),
        then: impl FnOnce(&mut W) + 'static,
    ) {
        self.spent += own + beside;
        let new = || Queue {
            busy_until: Duration::ZERO,
            jobs: VecDeque::new(),
            served: Duration::ZERO,
        };
        let (queue, wake) = (
            self.threads.entry(thread).or_insert_with(new),
            self.costs.of(Cost::Wake),
        );
        let Some(shared) = &mut self.shared else {
            let start = if queue.busy_until >= self.now {
                queue.busy_until
            } else {
                self.now + wake
            };
            queue.busy_until = start + own;
            self.steps.iter_mut().for_each(|steps| {
                steps.push(Step {
                    thread,
                    name,
                    start,
                    end: start + own,
                })
            });
            return self.at(start + own, then);
        };
        queue.jobs.push_back(Job {
            name,
            started: None,
            left: own,
            beside,
            then: Box::new(then),
        });
        if queue.jobs.len() == 1 {
            queue.served = queue.served.max(shared.floor.saturating_sub(SLICE));
            self.scheduled += 1;
            shared
                .waiting
                .insert((queue.served, self.scheduled, thread));
            self.fill_cores(wake);
        }
    }

    /// Gives each idle core to a waiting thread, which starts after `delay`.
    fn fill_cores(&mut self, delay: Duration) {
        while let Some(shared) = self.shared.as_mut().filter(|shared| shared.idle > 0)
            && let Some((served, _, thread)) = shared.waiting.pop_first()
            && let Some(queue) = self.threads.get_mut(&thread)
            && let Some(job) = queue.jobs.front_mut()
        {
            (shared.idle, shared.floor) = (shared.idle - 1, shared.floor.max(served));
            let beside = std::mem::take(&mut job.beside);
            if shared.idle == 0 || !shared.waiting.is_empty() {
                job.left += beside;
            }
            let turn = job.left.min(SLICE);
            job.started.get_or_insert(self.now + delay);
            (job.left, queue.served) = (job.left - turn, queue.served + turn);
            self.after(delay + turn, move |world| Self::end_turn(world, thread));
        }
    }

    fn end_turn(world: &mut W, thread: Thread) {
        let this = world.scheduler();
        let (Some(shared), Some(queue)) = (&mut this.shared, this.threads.get_mut(&thread)) else {
            return;
        };
        let done = queue.jobs.pop_front_if(|job| job.left.is_zero());
        if !queue.jobs.is_empty() {
            this.scheduled += 1;
            shared
                .waiting
                .insert((queue.served, this.scheduled, thread));
        }
        if let Some(Job {
            name,
            started,
            then,
            ..
        }) = done
        {
            let (start, end) = (started.unwrap_or_default(), this.now);
            this.steps.iter_mut().for_each(|steps| {
                steps.push(Step {
                    thread,
                    name,
                    start,
                    end,
                })
            });
            then(world);
        }
        // The core is free only now, so that what follows from the job can have it without a wait.
        let this = world.scheduler();
        this.shared.iter_mut().for_each(|shared| shared.idle += 1);
        this.fill_cores(Duration::ZERO);
    }
}

// The earliest is the greatest, since the heap gives that first.
impl<W> Ord for Due<W> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl<W> PartialOrd for Due<W> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<W> PartialEq for Due<W> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<W> Eq for Due<W> {}
