"""The page's sentence for each remedy. It has fields and buttons where the command line has flags."""

from monitor.remedies import Remedy, Wording

_ADD_OXIMETER = "add this file under Oximeter, on that night's page."

ON_THE_PAGE: Wording = {
    Remedy.GIVE_RATE: 'Give its sample rate under "Sample rate", as in {}.',
    Remedy.CORRECT_RATE: 'Under "Sample rate", give a number of hertz, as in 130.',
    Remedy.LEAVE_OUT_RATE: 'The "Sample rate" of {} is not used, so leave it empty.',
    Remedy.GIVE_START: 'If this computer\'s clock is right, give the true start under "Start".',
    Remedy.CORRECT_START: 'Under "Start", write it as in 2024-03-01 23:05 or 23:05:30.',
    Remedy.GIVE_OTHER_START: 'For the other, upload it again with "Start" set to {}.',
    Remedy.JOIN_HALVES: 'If they are halves of one night, open the earlier, and see "Made from".',
    Remedy.SPLIT_AT: 'To cut it in two, give a time under "Cut at".',
    Remedy.CHECK_STARTS: 'Check whose they are, and the "Start" that each was uploaded with.',
    Remedy.PICK_CHANNEL: 'Under "Column", give one of: {}.',
    Remedy.PICK_ECG_CHANNEL: 'If one of these is an ECG, give it under "Column": {}.',
    Remedy.PICK_ECG_CHANNEL_OR_USE_SPO2: (
        'If one of these is an ECG, give it under "Column": {}. '
        f"For its SpO2, upload the night's heartbeats, and then {_ADD_OXIMETER}"
    ),
    Remedy.PICK_ANY_ECG: 'Name an ECG under "Column", if there is one.',
    Remedy.PICK_COLUMN: 'Upload the ECG or RR file instead, or name a column under "Column".',
    Remedy.PICK_COLUMN_OR_UNIT: 'Name another under "Column", or choose their unit under "Unit".',
    Remedy.PICK_BEATS_OR_ECG: 'Set "Content" to beats for the whole night, or "Column" to ECG for the rest.',
    Remedy.GIVE_UNIT_OR_RATE: 'Set "Unit" to s or ms, or fill in "Sample rate" if they are sample numbers.',
    Remedy.SAY_ECG: 'If it is an ECG, set "Content" to ecg.',
    Remedy.SAY_KIND: 'Say which it holds, with "Content" set to intervals or ecg.',
    Remedy.GIVE_RATE_OR_KIND: (
        'For ECG samples give their rate under "Sample rate", as in 130. '
        'For RR intervals set "Content" to intervals.'
    ),
    Remedy.CHECK_RATE_AND_KIND: (
        'Check "Sample rate" and "Column", or set "Content" to intervals for RR intervals.'
    ),
    Remedy.USE_AS_OXIMETER: f"Upload it together with the night's ECG or RR file, or {_ADD_OXIMETER}",
    Remedy.USE_AS_SCORING: "Upload the recording that it belongs to.",
    Remedy.PLAY_CAPTURE: "The page cannot play it. On the computer, play it with apnea-monitor watch.",
    Remedy.GIVE_RECORDING: "{}",
    Remedy.CHECK_NIGHT_OR_MOVE: "Check that they are the same night.",
    Remedy.CHECK_NIGHT: "Check that they are the same night.",
    Remedy.EXPORT_BEATS: "Download that night's CSV of beats instead.",
    Remedy.EXPORT_RECORDING: "Download the night's CSV of beats instead.",
    Remedy.EXPORT_WFDB: "Download it as WFDB instead.",
    Remedy.CHOOSE_OTHER_TABLE: "Choose another file.",
    Remedy.LEAVE_OUT_TABLE: "Use one of the links on the night's page.",
    Remedy.ADD_FIRST_NIGHT: "Upload one under Nights.",
    Remedy.LIST_NIGHTS: "Choose one under Nights.",
    Remedy.CHOOSE_SUBJECT: "Choose one under Nights.",
    Remedy.CHOOSE_PERIOD: 'Choose one under "Treatments". They begin on {}.',
    Remedy.RESCORE: 'For a stored night, press "Judge again" on the night\'s page.',
    Remedy.RUN_SETUP: "To change that, run apnea-monitor setup on the computer.",
    Remedy.SALVAGE: "To carry over what can be read, start the page again on the computer.",
    Remedy.RESTORE: "On the computer, run: apnea-monitor restore {}",
    Remedy.CHOOSE_DATA_FOLDER: "On the computer, choose another data folder, and start the page again.",
}
