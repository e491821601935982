"""Our server's subscriptions and monitored items (OPC UA Part 4, 5.13 and 5.14), with asyncua."""

import pytest
from asyncua import ua
from harness import eventually
from ua_client import (
    IDS,
    POLICIES,
    A,
    Channel,
    Subscription,
    fault,
    parameters,
    status,
    statuses,
    typed,
)

pytest_plugins = ["server_fixtures"]
X, Y = "Doubles.0", "Doubles.1"
DISABLED, SAMPLING, REPORTING = range(3)
OVERFLOW = 0x480


def put(session, node, *values):
    assert {session.write(node, float(value)) for value in values} == {"Good"}


@pytest.fixture
def sub(session):
    for node in [X, Y, "Analog"]:
        put(session, node, 0)
    return Subscription(session)


def set_mode(sub, item, mode):
    results = sub.ask("SetMonitoringMode", MonitoringMode=mode, MonitoredItemIds=[item, 2**31])
    assert statuses(results.Results) == ["Good", "BadMonitoredItemIdInvalid"]


def modify(sub, item, **options):
    request = ua.MonitoredItemModifyRequest(item, parameters(**options))
    return sub.ask("ModifyMonitoredItems", ItemsToModify=[request]).Results[0]


def next_data(session):
    """The next response that is no keep-alive."""
    return eventually(
        lambda: (it := session.ask("Publish")).NotificationMessage.NotificationData and it, 30
    )


def test_parameters_are_revised_and_modified(session):
    zeros = dict.fromkeys(["RequestedLifetimeCount", "RequestedMaxKeepAliveCount"], 0)
    for interval in [-1, 0, float("nan"), float("inf")]:
        it = Subscription(session, RequestedPublishingInterval=interval, **zeros).revised
        assert 0 < it.RevisedPublishingInterval < float("inf")
        assert it.RevisedLifetimeCount >= 3 * it.RevisedMaxKeepAliveCount > 0
    sub = Subscription(session, RequestedPublishingInterval=250)
    assert sub.monitor(X, interval=-1).RevisedSamplingInterval == 250
    assert sub.monitor(X, queue=0).RevisedQueueSize == 1
    least = session.value("Clock", A.MinimumSamplingInterval)
    assert sub.monitor("Clock").RevisedSamplingInterval >= least > 0
    it = sub.ask(
        "ModifySubscription", RequestedPublishingInterval=20, RequestedMaxKeepAliveCount=500
    )
    assert (it.RevisedPublishingInterval, it.RevisedMaxKeepAliveCount) == (20, 500)
    assert it.RevisedLifetimeCount >= 1500


def test_a_shorter_interval_takes_effect_at_once(session):
    sub = Subscription(session, RequestedPublishingInterval=600_000)
    sub.monitor(X)
    sub.ask("ModifySubscription", RequestedPublishingInterval=10, RequestedLifetimeCount=10_000)
    assert len(sub.drain()) == 1


def test_messages_are_numbered_kept_and_acknowledged(session, sub):
    def publish(*pairs):
        acknowledgements = [ua.SubscriptionAcknowledgement(*pair) for pair in pairs]
        return session.ask("Publish", SubscriptionAcknowledgements=acknowledgements)

    assert [publish().NotificationMessage.SequenceNumber for _ in range(2)] == [1, 1]
    sub.monitor(X)
    first = next_data(session).NotificationMessage
    put(session, X, 1)
    assert (first.SequenceNumber, next_data(session).AvailableSequenceNumbers) == (1, [1, 2])
    assert sub.ask("Republish", RetransmitSequenceNumber=1).NotificationMessage == first
    response = publish((sub.id, 1), (sub.id, 1), (sub.id + 99, 2))
    assert statuses(response.Results) == [
        "Good",
        "BadSequenceNumberUnknown",
        "BadSubscriptionIdInvalid",
    ]
    assert (response.AvailableSequenceNumbers, response.NotificationMessage.SequenceNumber) == (
        [2],
        3,
    )
    assert fault(sub.ask, "Republish", RetransmitSequenceNumber=1) == "BadMessageNotAvailable"


def test_a_message_holds_no_more_notifications_than_asked_for(session):
    sub = Subscription(session, MaxNotificationsPerPublish=2)
    sub.monitor(X)
    put(session, X, 11, 12, 13, 14)
    responses = [next_data(session) for _ in range(3)]
    sizes = [len(r.NotificationMessage.NotificationData[0].MonitoredItems) for r in responses]
    assert (sizes, [r.MoreNotifications for r in responses]) == ([2, 2, 1], [True, True, False])


def test_publishing_and_monitoring_modes(session, sub):
    item = sub.monitor(X).MonitoredItemId
    for is_enabled, expected in [(False, []), (True, [0, 1])]:
        session.ask("SetPublishingMode", PublishingEnabled=is_enabled, SubscriptionIds=[sub.id])
        put(session, X, 1)
        assert sub.values() == expected
    set_mode(sub, item, SAMPLING)
    put(session, X, 2, 3)
    assert sub.values() == []
    set_mode(sub, item, REPORTING)
    assert sub.values() == [2, 3]
    put(session, X, 4, 3)
    set_mode(sub, item, DISABLED)
    assert sub.values() == []
    set_mode(sub, item, REPORTING)
    assert sub.values() == [3]
    assert fault(set_mode, sub, item, 3) == "BadMonitoringModeInvalid"
    deleted = sub.ask("DeleteMonitoredItems", MonitoredItemIds=[item, item]).Results
    put(session, X, 5)
    assert (statuses(deleted), sub.values()) == (["Good", "BadMonitoredItemIdInvalid"], [])


@pytest.mark.parametrize("is_shrunk", [False, True])
@pytest.mark.parametrize(
    ("queue", "oldest", "expected"),
    [
        (3, True, [(3, OVERFLOW), (4, 0), (5, 0)]),
        (3, False, [(0, 0), (1, 0), (5, OVERFLOW)]),
        (1, True, [(5, 0)]),
        (1, False, [(5, 0)]),
    ],
)
def test_a_full_queue_discards_and_says_so(session, sub, queue, oldest, expected, is_shrunk):
    item = sub.monitor(X, queue=10 if is_shrunk else queue, oldest=oldest).MonitoredItemId
    put(session, X, 1, 2, 3, 4, 5)
    if is_shrunk:
        assert modify(sub, item, queue=queue, oldest=oldest).RevisedQueueSize == queue
    assert [(it.Value.Value.Value, it.Value.StatusCode.value) for it in sub.drain()] == expected


@pytest.mark.parametrize("kind", [1, 2])
def test_a_deadband_counts_from_the_last_value_that_was_queued(session, sub, kind):
    assert session.write("Analog.EURange", ua.Range(-100.0, 100.0)) == "Good"
    sub.monitor("Analog", only=ua.DataChangeFilter(1, kind, 10 / kind))
    put(session, "Analog", 6, 10, 10.5, 1, 20, 0)
    assert sub.values() == [0, 10.5, 0]


def test_a_changed_range_sets_semantics_changed(session, sub):
    """Part 8, 5.3.2."""
    sub.monitor("Analog")
    sub.drain()
    assert session.write("Analog.EURange", ua.Range(0.0, 7.0)) == "Good"
    put(session, "Analog", 1)
    assert sub.drain()[0].Value.StatusCode.value & 0x4000


@pytest.mark.parametrize(("trigger", "expected"), [(0, [0, 1]), (1, [0, 1, 1]), (2, [0, 0, 1, 1])])
def test_the_trigger_says_what_is_a_change(session, sub, trigger, expected):
    sub.monitor(X, only=ua.DataChangeFilter(trigger))
    put(session, X, 0, 1)
    session.write(X, ua.DataValue(1.0, ua.StatusCode(ua.StatusCodes.Uncertain)))
    assert sub.values() == expected


def test_items_that_cannot_be_are_refused(sub):
    def refusal(*place, kind=1, band=1.0):
        return status(sub.monitor(*place, only=ua.DataChangeFilter(1, kind, band)))

    assert refusal("Nothing") == "BadNodeIdUnknown"
    assert refusal("North") == "BadAttributeIdInvalid"
    assert refusal("String") == refusal(X, A.DisplayName) == "BadFilterNotAllowed"
    assert refusal("Numbers", A.Value, "2:1") == "BadIndexRangeInvalid"
    assert refusal(X, band=-1) == refusal("Analog", kind=2, band=101) == "BadDeadbandFilterInvalid"
    assert refusal(X, kind=2) == "BadDeadbandFilterInvalid"
    assert status(sub.monitor(X, only=ua.EventFilter())) == "BadFilterNotAllowed"
    assert status(sub.monitor(X, mode=3)) == "BadMonitoringModeInvalid"


def test_an_item_with_a_range_reports_only_changes_within_it(session, sub):
    session.write("Numbers", typed("Int32", [0, 1, 2]))
    sub.monitor("Numbers", part="1:2")
    for numbers in [[9, 1, 2], [9, 1, 3], [9]]:
        session.write("Numbers", typed("Int32", numbers))
    assert [(it.Value.Value.Value, status(it.Value)) for it in sub.drain()] == [
        ([1, 2], "Good"),
        ([1, 3], "Good"),
        (None, "BadIndexRangeNoData"),
    ]


def test_the_last_of_fast_changes_is_reported_and_a_polled_value_is_sampled(session, sub):
    sub.monitor(X, interval=100)
    put(session, X, 1, 2, 3)
    eventually(lambda: 3 in sub.values(), 30)
    sub.monitor("Clock")
    seen = set()
    eventually(lambda: seen.update(sub.values()) or len(seen) > 2, 30)


@pytest.mark.parametrize(
    ("mode", "expected"), [(REPORTING, [0, 1, 7]), (SAMPLING, [0, 7]), (DISABLED, [])]
)
def test_a_trigger_reports_the_items_that_only_sample(session, sub, mode, expected):
    trigger = sub.monitor(X).MonitoredItemId
    sub.drain()
    set_mode(sub, trigger, mode)
    linked = sub.monitor(Y, mode=SAMPLING).MonitoredItemId
    # Links are removed before others are added.
    links = sub.ask(
        "SetTriggering",
        TriggeringItemId=trigger,
        LinksToAdd=[linked, 2**31],
        LinksToRemove=[linked],
    )
    assert statuses(links.AddResults) == ["Good", "BadMonitoredItemIdInvalid"]
    assert statuses(links.RemoveResults) == ["BadMonitoredItemIdInvalid"]
    put(session, Y, 7)
    assert sub.values() == []
    put(session, X, 1)
    assert sorted(sub.values()) == expected
    sub.ask("SetTriggering", TriggeringItemId=trigger, LinksToRemove=[linked])
    put(session, Y, 8)
    put(session, X, 2)
    assert 8 not in sub.values()


def test_the_servers_methods_list_and_resend_items(simulator, session, sub):
    item, own = sub.monitor(X, handle=42).MonitoredItemId, typed("UInt32", sub.id)
    sub.drain()
    listed = session.call(IDS.Server, IDS.Server_GetMonitoredItems, own).OutputArguments
    assert listed == [typed("UInt32", [item]), typed("UInt32", [42])]
    assert status(session.call(IDS.Server, IDS.Server_ResendData, own)) == "Good"
    assert sub.values() == [0]
    with Channel(simulator.url).log_in() as other:
        assert status(other.call(IDS.Server, IDS.Server_ResendData, own)) == "BadUserAccessDenied"
        for service in ["DeleteSubscriptions", "SetPublishingMode"]:
            results = other.ask(service, SubscriptionIds=[sub.id]).Results
            assert statuses(results) == ["BadSubscriptionIdInvalid"]


def test_a_waiting_publish_is_cancelled_or_ends_with_the_last_subscription(session):
    assert fault(session.ask, "Publish") == "BadNoSubscription"
    sub = Subscription(session, RequestedPublishingInterval=600_000)
    first, second = session.start("Publish"), session.start("Publish")
    assert session.ask("Cancel", RequestHandle=first.handle).CancelCount == 1
    assert fault(first.finish) == "BadRequestCancelledByClient"
    session.ask("DeleteSubscriptions", SubscriptionIds=[sub.id])
    assert fault(second.finish) == "BadNoSubscription"


def test_a_subscription_without_publish_requests_times_out(session):
    sub = Subscription(session, RequestedLifetimeCount=6)
    # A request about the subscription would renew its lifetime, so the server's clock is watched.
    end = session.value("Clock") + 1000 + 10 * sub.revised.RevisedLifetimeCount
    eventually(lambda: session.value("Clock") > end)
    [change] = session.ask("Publish").NotificationMessage.NotificationData
    assert status(change.Status) == "BadTimeout"
    assert fault(sub.monitor, X) == "BadSubscriptionIdInvalid"


@pytest.mark.parametrize(("is_closed", "sends_values"), [(False, True), (True, False)])
def test_a_subscription_is_transferred(simulator, session, host_identity, is_closed, sends_values):
    old, new = (Channel(simulator.url, POLICIES[0], "Sign", host_identity).log_in() for _ in "ab")
    with old, new:
        put(old, X, 5)
        sub = Subscription(old)
        sub.monitor(X)
        assert sub.values() == [5]
        if is_closed:
            old.ask("CloseSession", DeleteSubscriptions=False)
        request = {"SubscriptionIds": [sub.id, sub.id + 99], "SendInitialValues": sends_values}
        assert (
            status(session.ask("TransferSubscriptions", **request).Results[0])
            == "BadUserAccessDenied"
        )
        results = new.ask("TransferSubscriptions", **request).Results
        assert statuses(results) == ["Good", "BadSubscriptionIdInvalid"]
        assert results[0].AvailableSequenceNumbers == [1]
        if not is_closed:
            [change] = old.ask("Publish").NotificationMessage.NotificationData
            assert status(change.Status) == "GoodSubscriptionTransferred"
        sub.session = new
        assert sub.values() == [5] * sends_values
        assert sub.ask("Republish", RetransmitSequenceNumber=1).NotificationMessage.NotificationData
        put(new, X, 6)
        assert sub.values() == [6]
