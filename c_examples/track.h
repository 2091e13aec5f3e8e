/* A closed race track: read from a CSV file or made up, and sampled at equal distances. */
#ifndef EXAMPLES_TRACK_H
#define EXAMPLES_TRACK_H

#include "csv.h"

/* A point of the centre line, and the track's width on each side, in metres. */
typedef struct {
    double x, y, right, left;
} station;

typedef struct {
    station *stations;
    int count;
} track;

enum { TRACK_COLUMNS = 4, TRACK_MOST_ROWS = 1000000 };
static const char *const TRACK_NAMES[TRACK_COLUMNS] = {"x", "y", "right", "left"};

/* Where the header has put each column; with no header they are the only four, in this order. */
typedef struct {
    int header_fields;
    int index[TRACK_COLUMNS];
} track_columns;

/* A header names both coordinates, or both widths, in fields of their own. Any other line of text is a title. */
static inline int track_read_header(const csv_file *file, const csv_row *row, track_columns *columns) {
    int first[TRACK_COLUMNS], last[TRACK_COLUMNS], exact[TRACK_COLUMNS];
    for (int column = 0; column < TRACK_COLUMNS; column++) {
        first[column] = last[column] = exact[column] = -1;
        for (int k = 0; k < row->count; k++) {
            const char *field = row->fields[k];
            int names = csv_has_word(field, "x") + csv_has_word(field, "y") + csv_has_word(field, "right") +
                        csv_has_word(field, "left");
            if (names != 1 || !csv_has_word(field, TRACK_NAMES[column]))
                continue;
            first[column] = first[column] < 0 ? k : first[column];
            last[column] = k;
            /* The bare name wins over others that merely hold it, unless it stands twice. */
            if (strlen(field) == strlen(TRACK_NAMES[column]))
                exact[column] = exact[column] == -1 ? k : -2;
        }
    }
    int has_coordinates = first[0] >= 0 && first[1] >= 0, has_widths = first[2] >= 0 && first[3] >= 0;
    if (!(has_coordinates && (has_widths || row->separator != ' ')) && !(has_widths && row->separator != ' '))
        return 0;
    for (int column = 0; column < TRACK_COLUMNS; column++) {
        if (first[column] < 0)
            csv_fail(file, "the header has no column whose name holds the word ", TRACK_NAMES[column]);
        if (first[column] != last[column] && exact[column] < 0)
            csv_fail(file, "the header is ambiguous: several columns' names hold the word ", TRACK_NAMES[column]);
        columns->index[column] = exact[column] >= 0 ? exact[column] : first[column];
    }
    columns->header_fields = row->count;
    return 1;
}

/* Whether a line before the first row is meant as one: it has numbers, or marks of missing numbers, and little else. */
static inline int track_is_row(const csv_row *row, const track_columns *columns) {
    const char *marks[] = {"nan", "na", "n/a", "null", "none", "inf", "infinity"};
    int numbers = 0, missing = 0;
    double value;
    for (int k = 0; k < row->count; k++) {
        const char *field = row->fields[k];
        int is_mark = !*field || *field == '#' || (!field[1] && ispunct((unsigned char)*field));
        for (size_t m = 0; m < sizeof marks / sizeof *marks; m++)
            is_mark |= csv_has_word(field, marks[m]);
        numbers += csv_number(field, &value);
        missing += is_mark && *field;
    }
    if (columns->header_fields)
        return numbers > 0 || missing >= TRACK_COLUMNS;
    return numbers + missing == row->count ||
           (numbers + missing >= 2 && row->count <= TRACK_COLUMNS && row->separator != ' ') || numbers >= TRACK_COLUMNS;
}

static inline station track_station(const csv_file *file, const csv_row *row, const track_columns *columns) {
    double values[TRACK_COLUMNS];
    if (!columns->header_fields && row->count > TRACK_COLUMNS)
        csv_fail(file, "there are more than four fields, and no header to name x, y, right and left", "");
    if (columns->header_fields && row->count > columns->header_fields)
        csv_fail(file, "there are more fields than the header names; decimal commas need semicolons between fields",
                 "");
    for (int column = 0; column < TRACK_COLUMNS; column++) {
        const char *field = columns->index[column] < row->count ? row->fields[columns->index[column]] : "";
        if (!*field)
            csv_fail(file, "there is no value for ", TRACK_NAMES[column]);
        if (!csv_number(field, &values[column]))
            csv_fail(file, "this is not a finite number: ", field);
        if (column >= 2 && values[column] < 0)
            csv_fail(file, "a width is negative: ", field);
    }
    station found = {values[0], values[1], values[2], values[3]};
    return found;
}

static inline int track_same_place(station a, station b) { return a.x == b.x && a.y == b.y; }

/* Reads the centre line's x and y, and the widths to the right and left; docs/examples.md gives the rules. */
static inline track track_read(const char *path) {
    csv_file file = csv_open(path);
    csv_row *row = (csv_row *)resized(NULL, 1, sizeof(csv_row));
    track_columns columns = {0, {0, 1, 2, 3}};
    track read = {NULL, 0};
    for (int is_comment; csv_next(&file, row, &is_comment);) {
        if (row->count == 0)
            continue;
        if (read.count == 0 && track_read_header(&file, row, &columns))
            continue;
        if (is_comment || (read.count == 0 && !track_is_row(row, &columns)))
            continue;
        station next = track_station(&file, row, &columns);
        if (read.count > 0 && track_same_place(next, read.stations[read.count - 1]))
            continue;
        if (read.count == TRACK_MOST_ROWS)
            csv_fail(&file, "a track may have a million rows at most", "");
        /* The room doubles whenever the count is a power of two. */
        if (!(read.count & (read.count - 1)))
            read.stations = (station *)resized(read.stations, 2 * (size_t)read.count, sizeof(station));
        read.stations[read.count++] = next;
    }
    if (read.count > 1 && track_same_place(read.stations[0], read.stations[read.count - 1]))
        read.count--;
    if (read.count < 4)
        csv_fail(&file, "a track needs at least four rows", "");
    free(row);
    free(file.text);
    return read;
}

static inline track track_make_up(void) {
    track made = {(station *)resized(NULL, 600, sizeof(station)), 600};
    for (int i = 0; i < made.count; i++) {
        double angle = 2 * acos(-1.0) * i / made.count;
        double radius = 200 + 60 * sin(3 * angle) + 25 * cos(5 * angle + 1) + 10 * sin(9 * angle);
        station at = {1.5 * radius * cos(angle), radius * sin(angle), 7, 7};
        made.stations[i] = at;
    }
    return made;
}

static inline double track_gap(const track *course, int i) {
    const station *from = &course->stations[i], *to = &course->stations[(i + 1) % course->count];
    return hypot(to->x - from->x, to->y - from->y);
}

static inline double track_length(const track *course) {
    double length = 0;
    for (int i = 0; i < course->count; i++)
        length += track_gap(course, i);
    return length;
}

/* `count` stations at equal distances along the centre line. */
static inline track track_resample(const track *course, int count) {
    track even = {(station *)resized(NULL, (size_t)count, sizeof(station)), count};
    double spacing = track_length(course) / count, passed = 0;
    for (int k = 0, i = 0; k < count; k++) {
        while (i + 1 < course->count && passed + track_gap(course, i) <= k * spacing)
            passed += track_gap(course, i++);
        station a = course->stations[i], b = course->stations[(i + 1) % course->count];
        double t = (k * spacing - passed) / track_gap(course, i);
        station between = {a.x + t * (b.x - a.x), a.y + t * (b.y - a.y), a.right + t * (b.right - a.right),
                           a.left + t * (b.left - a.left)};
        even.stations[k] = between;
    }
    return even;
}

/* The unit normal at a station, pointing left. */
static inline void track_normal(const track *course, int i, double normal[2]) {
    station before = course->stations[(i + course->count - 1) % course->count],
            after = course->stations[(i + 1) % course->count];
    double length = hypot(after.x - before.x, after.y - before.y);
    normal[0] = (before.y - after.y) / length;
    normal[1] = (after.x - before.x) / length;
}

/* Draws the track's edges, and a closed line of `count` points whose x and y alternate in `line`. */
static inline void track_draw(const char *path, const track *course, const double *line, int count) {
    double left = INFINITY, right = -INFINITY, bottom = INFINITY, top = -INFINITY;
    for (int i = 0; i < course->count; i++) {
        station at = course->stations[i];
        double reach = fmax(at.left, at.right) + 10;
        left = fmin(left, at.x - reach);
        right = fmax(right, at.x + reach);
        bottom = fmin(bottom, at.y - reach);
        top = fmax(top, at.y + reach);
    }
    FILE *svg = fopen(path, "w");
    if (svg) {
        fprintf(svg, "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"%.1f %.1f %.1f %.1f\">\n", left, -top,
                right - left, top - bottom);
        for (int side = 0; side < 2; side++) {
            fputs("<polygon fill=\"none\" stroke=\"gray\" points=\"", svg);
            for (int i = 0; i < course->count; i++) {
                station at = course->stations[i];
                double normal[2], offset = side ? -at.right : at.left;
                track_normal(course, i, normal);
                fprintf(svg, "%.2f,%.2f ", at.x + offset * normal[0], -(at.y + offset * normal[1]));
            }
            fputs("\"/>\n", svg);
        }
        fputs("<polygon fill=\"none\" stroke=\"crimson\" stroke-width=\"2\" points=\"", svg);
        for (int i = 0; i < count; i++)
            fprintf(svg, "%.2f,%.2f ", line[2 * i], -line[2 * i + 1]);
        fputs("\"/>\n</svg>\n", svg);
    }
    if (!svg || fclose(svg)) {
        perror(path);
        exit(2);
    }
}

#endif
