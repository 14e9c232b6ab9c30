"""What a user can do about an error or a warning, as data that each front end words for itself."""

from collections.abc import Mapping
from enum import Enum, unique
from typing import TypeAlias


@unique
class Remedy(Enum):
    """A way out that takes a flag on the command line, and a field or a button on the page.

    Each value is the command line's sentence, which is also what a Python program sees in `str(error)`.
    The page has its own sentences in `monitor.web.remedies`. A `{}` stands for a message's `detail`.
    Advice that reads the same everywhere, such as "Shorten it.", needs no entry here.
    """

    # Facts that a file leaves open.
    GIVE_RATE = "Give its sample rate, as in --rate {}."
    CORRECT_RATE = "Give a number of hertz, as in --rate 130."
    LEAVE_OUT_RATE = "--rate {} is not used, so leave it out."
    GIVE_START = "If this computer's clock is right, give the true start with --start."
    CORRECT_START = 'Write it as in "2024-03-01 23:05" or 23:05:30.'
    GIVE_OTHER_START = '--start "{}" gives the other.'
    CHECK_STARTS = "Check whose they are, and their --start."
    PICK_CHANNEL = "Give --channel one of: {}."
    PICK_ECG_CHANNEL = "If one of these is an ECG, give it to --channel: {}."
    PICK_ECG_CHANNEL_OR_USE_SPO2 = (
        "If one of these is an ECG, give it to --channel: {}. For its SpO2, give it to --oximeter."
    )
    PICK_ANY_ECG = "Pick an ECG with --channel, if there is one."
    PICK_COLUMN = "Give the ECG or RR file instead, or pick a column with --channel."
    PICK_COLUMN_OR_UNIT = "Pick another with --channel, or give their unit with --time-unit."
    PICK_BEATS_OR_ECG = "Give --kind beats for the whole night, or --channel ECG for the rest."
    GIVE_UNIT_OR_RATE = "Give --time-unit s or ms, or --rate HZ if they are sample numbers."
    SAY_ECG = "If it is an ECG, say so with --kind ecg."
    SAY_KIND = "Say which it holds, with --kind intervals or --kind ecg."
    GIVE_RATE_OR_KIND = (
        "For ECG samples give their rate, as in --rate 130. For RR intervals give --kind intervals."
    )
    CHECK_RATE_AND_KIND = "Check --rate and --channel, or give --kind intervals for RR intervals."

    # A file that belongs somewhere else.
    USE_AS_OXIMETER = "Give the night's ECG or RR file, and this one to --oximeter."
    USE_AS_SCORING = "Give it to --scoring, beside a recording."
    PLAY_CAPTURE = "Play it with apnea-monitor watch."
    # The detail is the whole advice, on how to get a file of ECG or RR intervals. It is marked as a remedy
    # so that a caller who wanted another kind of file, such as an oximeter's, can give its own advice.
    GIVE_RECORDING = "{}"

    # A scoring that does not fit its recording.
    CHECK_NIGHT_OR_MOVE = "Check that they are the same night, or move the scoring with --offset SECONDS."
    CHECK_NIGHT = "Check that they are the same night."  # For callers that have no offset to offer.

    # Exports.
    EXPORT_BEATS = "Export that night with --table beats."
    EXPORT_RECORDING = "Export the night with --table beats, --table ecg or --format wfdb."
    EXPORT_WFDB = "Use --format wfdb."
    CHOOSE_OTHER_TABLE = "Choose another --table."
    LEAVE_OUT_TABLE = "Leave out --table, which is for CSV."

    # Stored nights and settings.
    ADD_FIRST_NIGHT = (
        "Record one with apnea-monitor watch ble, or import one with apnea-monitor analyze FILE --save."
    )
    LIST_NIGHTS = "List them with: apnea-monitor nights"
    CHOOSE_SUBJECT = "Choose one with --subject NAME."
    CHOOSE_PERIOD = "Choose one with --period and its first evening: {}."
    JOIN_HALVES = "If they are halves of one night, run: apnea-monitor nights join EARLIER LATER"
    SPLIT_AT = "To cut it in two, give the time with --at."
    RESCORE = "For a stored night, run `apnea-monitor nights rescore`."
    RUN_SETUP = "To change that, run: apnea-monitor setup"
    SALVAGE = "To carry over what can be read, run: apnea-monitor restore --salvage"
    RESTORE = "Run: apnea-monitor restore {}"
    CHOOSE_DATA_FOLDER = "Give another --data-dir."


Wording: TypeAlias = Mapping[Remedy, str]  # A front end's sentence for each remedy.
ON_THE_COMMAND_LINE: Wording = {remedy: remedy.value for remedy in Remedy}


class Message(str):
    """The text of an error or a warning, which also keeps its cause and its remedy apart.

    As a string it reads as on the command line. Joining it to other text gives a plain string that has lost
    the remedy, so build a new `Message` instead, or use `with_cause`.
    """

    cause: str
    remedy: Remedy | None
    detail: str

    def __new__(cls, cause: str, remedy: Remedy | None = None, detail: str = "") -> "Message":
        message = super().__new__(cls, f"{cause} {remedy.value.format(detail)}" if remedy else cause)
        message.cause, message.remedy, message.detail = cause, remedy, detail
        return message

    def __reduce__(self) -> tuple[type["Message"], tuple[str, Remedy | None, str]]:
        return Message, (self.cause, self.remedy, self.detail)

    @classmethod
    def of(cls, problem: object) -> "Message":
        """Return the message of an exception or a warning. Plain text is all cause, and has no remedy."""
        if isinstance(problem, Exception) and len(problem.args) == 1 and isinstance(problem.args[0], cls):
            return problem.args[0]
        return problem if isinstance(problem, cls) else cls(str(problem))

    def with_cause(self, cause: str) -> "Message":
        """Return a message with the same remedy and another cause."""
        return Message(cause, self.remedy, self.detail)

    def worded(self, wording: Wording) -> str:
        """Return the cause, followed by a front end's own sentence for the remedy."""
        if self.remedy is None:
            return self.cause
        return f"{self.cause} {wording[self.remedy].format(self.detail)}"
