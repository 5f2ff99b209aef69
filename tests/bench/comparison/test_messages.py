from bench.comparison.messages import Said, naming_devices, said_once
from bench.files.notes import is_note

LOSS = "Left out of the AHI and the replay: {} min (movement)."


def test_a_message_is_said_once_with_its_nights():
    messages = [Said("a", "No belt."), Said("a", "No belt."), Said("b", "No SpO2."), Said("c", "No belt.")]
    assert said_once(messages) == ["a and c: No belt.", "b: No SpO2."]


def test_a_warning_that_only_one_device_earns_names_it():
    warnings = {("n", "calm"): ["Only 3 min."], ("n", "wild"): ["Only 4 min.", "It jumps."]}
    assert said_once(naming_devices(warnings)) == ["n: Only 3 to 4 min.", "wild on n: It jumps."]


def test_figures_that_differ_become_a_range_and_many_nights_a_count():
    messages = [Said(f"n{number}", f"{number:,} events lie over 4.5 cmH2O.") for number in range(1200, 2, -1)]
    assert said_once(messages) == ["n1200, n1199, n1198 and 1,195 more: 3 to 1,200 events lie over 4.5 cmH2O."]


def test_a_large_loss_is_not_hidden_among_ordinary_ones():
    told = said_once(Said(night, LOSS.format(minutes)) for night, minutes in (("a", 12), ("b", 95), ("c", 3)))
    assert told == [f"a and c: {LOSS.format('3 to 12')}", f"b: {LOSS.format(95)}"]
    assert [is_note(text) for text in told] == [True, False]


def test_names_times_and_device_settings_are_not_taken_for_figures():
    texts = ("'Flow {}' is flat.", "It stops at 1:{}0:00.", "fixed:pressure={}: failed")
    assert len(said_once(Said("a", text.format(number)) for text in texts for number in (1, 2))) == 6


def test_a_message_that_names_its_own_night_is_left_as_it_is():
    assert said_once([Said("", "night 1 is bad"), Said("", "night 2 is bad")]) == ["night 1 is bad", "night 2 is bad"]
