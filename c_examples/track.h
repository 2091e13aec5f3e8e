/* A closed race track: read from a CSV file or made up, and sampled at equal distances. */
#ifndef EXAMPLES_TRACK_H
#define EXAMPLES_TRACK_H

#include "common.h"
#include <ctype.h>
#include <math.h>
#include <string.h>

/* A point of the centre line, and the track's width on each side, in metres. */
typedef struct {
    double x, y, right, left;
} station;

typedef struct {
    station *stations;
    int count;
} track;

static inline void track_fail(const char *path, int line, const char *cause) {
    fprintf(stderr, "%s, line %d: %s\n", path, line, cause);
    exit(2);
}

/* Reads a line that ends in LF, CRLF or CR, without the bytes that byte-order marks, UTF-16 and quotes add. */
static inline int track_line(FILE *file, char *line, size_t room, int *previous) {
    size_t length = 0;
    int c;
    while ((c = getc(file)) != EOF) {
        if (c == 0 || c == '"' || (length == 0 && c >= 0x80)) continue;
        int after_return = *previous == '\r';
        *previous = c;
        if (c == '\n' && after_return) continue;
        if (c == '\n' || c == '\r') break;
        if (length + 1 < room) line[length++] = (char)c;
    }
    line[length] = 0;
    return c != EOF || length > 0;
}

/* Takes rows of x, y, right width and left width. Fields are separated by commas, or by semicolons or tabs, and then
 * a comma may be the decimal mark. Comments start with #, and lines of text before the first row are skipped. */
static inline track track_read(const char *path) {
    track read = {NULL, 0};
    FILE *file = fopen(path, "rb");
    char text[1024];
    int line = 0, previous = 0;
    if (!file) {
        perror(path);
        exit(2);
    }
    while (track_line(file, text, sizeof text, &previous)) {
        char *at = text + strspn(text, " \t,;\x1a"), *end;
        double fields[4];
        line++;
        if (*at == '#' || *at == 0) continue;
        if (read.count == 0 && !isdigit((unsigned char)*at) && !strchr("+-.", *at)) {
            const char *x = strpbrk(at, "xX"), *y = strpbrk(at, "yY"), *left = strstr(at, "left"),
                       *right = strstr(at, "right");
            if (left && right && (left < right || !x || !y || y < x || right < y))
                track_fail(path, line, "the columns must be x, y, right width, left width");
            continue;
        }
        if (strpbrk(text, ";\t"))
            for (char *comma = text; (comma = strchr(comma, ','));) *comma = '.';
        at = text;
        for (int k = 0; k < 4; k++) {
            fields[k] = strtod(at, &end);
            if (end == at || !isfinite(fields[k]))
                track_fail(path, line, "expected four numbers: x, y, right width, left width");
            at = end + strspn(end, " ");
            if (*at && strchr(",;\t", *at)) at++;
            else if (*at && at == end) track_fail(path, line, "a number has other text in it");
        }
        if (at[strspn(at, " \t,;")]) track_fail(path, line, "there are more than four fields");
        if (read.count == 1000000) track_fail(path, line, "a track may have a million rows at most");
        read.stations = resized(read.stations, (size_t)read.count + 1, sizeof(station));
        read.stations[read.count++] = (station){fields[0], fields[1], fields[2], fields[3]};
    }
    fclose(file);
    if (read.count < 4) track_fail(path, line, "a track needs at least four rows");
    return read;
}

static inline track track_make_up(void) {
    track made = {resized(NULL, 600, sizeof(station)), 600};
    for (int i = 0; i < made.count; i++) {
        double angle = 2 * acos(-1.0) * i / made.count;
        double radius = 200 + 60 * sin(3 * angle) + 25 * cos(5 * angle + 1) + 10 * sin(9 * angle);
        made.stations[i] = (station){1.5 * radius * cos(angle), radius * sin(angle), 7, 7};
    }
    return made;
}

static inline double track_gap(const track *course, int i) {
    const station *from = &course->stations[i], *to = &course->stations[(i + 1) % course->count];
    return hypot(to->x - from->x, to->y - from->y);
}

static inline double track_length(const track *course) {
    double length = 0;
    for (int i = 0; i < course->count; i++) length += track_gap(course, i);
    return length;
}

/* `count` stations at equal distances along the centre line. */
static inline track track_resample(const track *course, int count) {
    track even = {resized(NULL, (size_t)count, sizeof(station)), count};
    double spacing = track_length(course) / count, passed = 0;
    for (int k = 0, i = 0; k < count; k++) {
        while (i + 1 < course->count && passed + track_gap(course, i) <= k * spacing) passed += track_gap(course, i++);
        station a = course->stations[i], b = course->stations[(i + 1) % course->count];
        double t = (k * spacing - passed) / track_gap(course, i);
        even.stations[k] = (station){a.x + t * (b.x - a.x), a.y + t * (b.y - a.y), a.right + t * (b.right - a.right),
                                     a.left + t * (b.left - a.left)};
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

#endif
