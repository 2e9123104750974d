// Messages in other shapes than a plain round trip, a readers-writer lock and many sleepers.

package main

import (
	"sync"
	"sync/atomic"
	"time"
)

// These are the sizes of src/shapes.rs.
const (
	capacity   = 64
	selectArms = 4
	stages     = 8
	patience   = time.Minute
	writeEvery = 100
	naps       = 10
)

func bounded() chan int {
	return make(chan int, sizeOr(capacity))
}

func countInto(outbox chan<- int, rounds int) {
	for number := range rounds {
		outbox <- number
	}
}

func fanIn(rounds int) time.Duration {
	inbox, start, sum := bounded(), time.Now(), 0
	for range *threads {
		go countInto(inbox, rounds)
	}
	for range *threads * rounds {
		sum += <-inbox
	}
	check(sum == *threads*rounds*(rounds-1)/2, "wrong sum")
	return time.Since(start)
}

func selects(rounds int) time.Duration {
	start, sum := time.Now(), 0
	var inboxes [selectArms]chan int
	for i := range inboxes {
		inboxes[i] = bounded()
		go countInto(inboxes[i], rounds)
	}
	for range selectArms * rounds {
		select {
		case number := <-inboxes[0]:
			sum += number
		case number := <-inboxes[1]:
			sum += number
		case number := <-inboxes[2]:
			sum += number
		case number := <-inboxes[3]:
			sum += number
		}
	}
	check(sum == selectArms*rounds*(rounds-1)/2, "wrong sum")
	return time.Since(start)
}

func pipeline(rounds int) time.Duration {
	start, source := time.Now(), bounded()
	go func() {
		countInto(source, rounds)
		close(source)
	}()
	last := source
	for range stages {
		inbox, outbox := last, bounded()
		go func() {
			for number := range inbox {
				outbox <- number + 1
			}
			close(outbox)
		}()
		last = outbox
	}
	expected := stages
	for number := range last {
		check(number == expected, "messages were out of order")
		expected++
	}
	check(expected == stages+rounds, "messages were lost")
	return time.Since(start)
}

// receiveInTime reuses a timer, which costs less than time.After's new one for each wait.
func receiveInTime(inbox <-chan int, timer *time.Timer) (number int) {
	timer.Reset(patience)
	select {
	case number = <-inbox:
	case <-timer.C:
		check(false, "timed out")
	}
	return number
}

func timeouts(rounds int) time.Duration {
	ping, pong := make(chan int), make(chan int)
	ours, theirs := time.NewTimer(patience), time.NewTimer(patience)
	defer ours.Stop()
	defer theirs.Stop()
	go func() {
		for range rounds {
			pong <- receiveInTime(ping, theirs) + 1
		}
	}()
	start, number := time.Now(), 0
	for range rounds {
		ping <- number
		number = receiveInTime(pong, ours)
	}
	check(number == rounds, "wrong count")
	return time.Since(start)
}

func readMostly(rounds int) time.Duration {
	var lock sync.RWMutex
	var left, right int
	var writes atomic.Int64
	elapsed := behindGate(&lock, func(thread int) {
		written := 0
		for turn := thread; turn < thread+rounds; turn++ {
			if turn%writeEvery == 0 {
				lock.Lock()
				left++
				right++
				lock.Unlock()
				written++
			} else {
				lock.RLock()
				check(left == right, "a reader saw half of a write")
				lock.RUnlock()
			}
		}
		writes.Add(int64(written))
	})
	check(left == int(writes.Load()), "wrong count")
	return elapsed
}

func sleepers() sample {
	count := sizeOr(naps)
	var done sync.WaitGroup
	cpu, start := cpuTime(), time.Now()
	done.Add(*threads)
	for range *threads {
		go func() {
			began := time.Now()
			for range count {
				time.Sleep(nap)
			}
			check(time.Since(began) >= time.Duration(count)*nap, "a sleep ended early")
			done.Done()
		}()
	}
	done.Wait()
	elapsed, used := time.Since(start), cpuTime()-cpu
	return sample{"time": float64(elapsed), "cpu": float64(used), "ops": float64(*threads * count)}
}
