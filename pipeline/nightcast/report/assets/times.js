// Times arrive as ISO 8601 on the table's own clock, or as whole numbers.

const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const isDated = settings.patterns.full !== "";
const hasWeekdays = isDated && settings.stepDays < 1.5;

const dayOf = (time) => new Date(time.slice(0, 10));
const weekday = (time) => dayOf(time).getUTCDay();
const mondayOf = (time) => dayOf(time).getTime() - ((weekday(time) + 6) % 7) * 864e5;

/** By a strftime pattern. The time of day comes last, and is already as long as it needs to be. */
function when(time, pattern = settings.patterns.brief) {
  if (!isDated) return time;
  const parts = {
    "%a": WEEKDAYS[weekday(time)],
    "%-d": Number(time.slice(8, 10)),
    "%b": MONTHS[time.slice(5, 7) - 1],
    "%Y": time.slice(0, 4),
  };
  return pattern.replace(/%H.*|%-?\w/g, (code) => parts[code] ?? time.slice(11));
}

const between = (first, last) => (first === last ? when(first) : `${when(first)} to ${when(last)}`);

/** Where a year, a month, a week, a day or an hour begins: the longest of which there are enough. */
function timeTicks(times, width) {
  const prefix = (length) => (time) => time.slice(0, length);
  const month = (time) => when(time, time.slice(5, 7) === "01" ? "%b %Y" : "%b");
  // Each has what its times share, their label, and how many are enough if that is not four.
  const units = [
    [prefix(4), (time) => when(time, "%Y")],
    [prefix(7), (time) => (settings.stepDays > 20 ? when(time) : month(time))],
    hasWeekdays && [mondayOf, (time) => when(time, "%a %-d %b"), settings.stepDays >= 1 ? 3 : 4],
    [prefix(10), (time) => when(time, hasWeekdays ? "%a %-d %b" : "%-d %b")],
    [prefix(13), (time) => when(time, "%a %H:%M")],
  ];
  const beginnings = ([unitOf, label]) =>
    times.flatMap((time, place) => (place && unitOf(time) !== unitOf(times[place - 1]) ? [[place, label(time)]] : []));
  const unit = units.find((each) => each && beginnings(each).length >= (each[2] ?? 4));
  return thinned(unit ? beginnings(unit) : times.map((time, place) => [place, when(time)]), width);
}

/** The parts of a chart whose steps are these times. */
function overTimes(times) {
  if (!isDated) return { steps: times };
  const letters = hasWeekdays && settings.stepDays >= 1 ? times.map((time) => WEEKDAYS[weekday(time)][0]) : [];
  return { steps: times, stepName: (time) => when(time, settings.patterns.full), ticks: timeTicks, letters };
}
