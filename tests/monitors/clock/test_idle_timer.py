"""What the wall clock adds while a partition's clock stands still."""

from cpmstream.monitors.clock.idle_timer import IdleTimer


def test_records_that_do_not_move_the_clock_count_once_they_have_come_for_a_minute():
    timer = IdleTimer(600, now=0)
    timer.heard(59, moved=False)
    assert timer.take_stalled(100) == timer.quiet(100) == 0
    timer.heard(110, moved=False)
    assert [timer.take_stalled(120), timer.take_stalled(120)] == [110, 0]
    timer.heard(200, moved=True)
    assert (timer.take_stalled(300), timer.quiet(300)) == (0, 100)


def test_an_outage_of_the_whole_partition_does_not_count_towards_expiry():
    timer = IdleTimer(600, now=0)
    timer.heard(86_400, moved=False)
    assert timer.take_stalled(86_401) == 0
