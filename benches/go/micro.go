// The cost of one yield, spawn, message or lock.

package main

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

func yields(rounds int) time.Duration {
	start := time.Now()
	counts := make(chan int, 2)
	for range 2 {
		go func() {
			count := 0
			for range rounds {
				runtime.Gosched()
				count++
			}
			counts <- count
		}()
	}
	check(<-counts+<-counts == 2*rounds, "wrong count")
	return time.Since(start)
}

func spawnAndJoin(rounds int) time.Duration {
	start := time.Now()
	var done sync.WaitGroup
	sum := 0
	for i := range rounds {
		done.Add(1)
		go func() {
			sum += i
			done.Done()
		}()
		done.Wait()
	}
	check(sum == rounds*(rounds-1)/2, "wrong sum")
	return time.Since(start)
}

func roundTrips(rounds int) time.Duration {
	ping, pong := make(chan int), make(chan int)
	defer close(ping)
	go func() {
		for number := range ping {
			pong <- number + 1
		}
	}()
	start, number := time.Now(), 0
	for range rounds {
		ping <- number
		number = <-pong
	}
	check(number == rounds, "wrong count")
	return time.Since(start)
}

func call(n int) int {
	if n < 2 {
		return n
	}
	var left, right int
	var done sync.WaitGroup
	done.Add(2)
	go func() { left = call(n - 1); done.Done() }()
	go func() { right = call(n - 2); done.Done() }()
	done.Wait()
	return left + right
}

func fibonacci() sample {
	n, answer, next := sizeOr(20), 0, 1
	for range n {
		answer, next = next, answer+next
	}
	figures := paced(2*next-2, func(rounds int) time.Duration {
		start := time.Now()
		for range rounds {
			check(call(n) == answer, "wrong Fibonacci number")
		}
		return time.Since(start)
	})
	figures["peak"] = memory("VmHWM")
	return figures
}

type counter struct {
	sync.Mutex
	value int
}

func (c *counter) increment(times int) {
	for range times {
		c.Lock()
		c.value++
		c.Unlock()
	}
}

func uncontended(rounds int) time.Duration {
	var count counter
	start := time.Now()
	count.increment(rounds)
	check(count.value == rounds, "wrong count")
	return time.Since(start)
}

// behindGate times --threads goroutines at work, from when all have started and the lock that they
// want is released.
func behindGate(gate sync.Locker, work func(thread int)) time.Duration {
	var arrived atomic.Int64
	var done sync.WaitGroup
	gate.Lock()
	done.Add(*threads)
	for thread := range *threads {
		go func() {
			arrived.Add(1)
			work(thread)
			done.Done()
		}()
	}
	for int(arrived.Load()) < *threads {
		time.Sleep(nap)
	}
	start := time.Now()
	gate.Unlock()
	done.Wait()
	return time.Since(start)
}

func contended(rounds int) time.Duration {
	var count counter
	elapsed := behindGate(&count, func(int) { count.increment(rounds) })
	check(count.value == *threads*rounds, "wrong count")
	return elapsed
}
