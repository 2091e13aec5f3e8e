/* Reads a CSV file as spreadsheets and editors save it, into lines of fields. */
#ifndef EXAMPLES_CSV_H
#define EXAMPLES_CSV_H

#include "common.h"
#include <ctype.h>
#include <math.h>
#include <string.h>

enum { CSV_MOST_BYTES = 1 << 28, CSV_MOST_FIELDS = 256, CSV_FIELD_BYTES = 80 };

typedef struct {
    const char *path;
    /* The whole text, with each line ended by one LF, and where the next line begins. */
    char *text, *next;
    int line;
} csv_file;

typedef struct {
    char separator;
    /* Empty fields at the end do not count. A field is cut short at its room. */
    int count;
    char fields[CSV_MOST_FIELDS][CSV_FIELD_BYTES];
} csv_row;

static inline void csv_fail(const csv_file *file, const char *cause, const char *detail) {
    fprintf(stderr, "%s, line %d: %s", file->path, file->line, cause);
    for (; *detail; detail++)
        fputc(iscntrl((unsigned char)*detail) ? '?' : *detail, stderr);
    fputc('\n', stderr);
    exit(2);
}

/* The next character of UTF-8, Latin-1 or UTF-16 text. Those that matter here become ASCII, and the others '?'. */
static inline int csv_character(const unsigned char **at, const unsigned char *end, int wide, int big_endian) {
    const unsigned char *bytes = *at;
    long code = *bytes;
    int length = wide ? 2 : code >= 0xf0 ? 4 : code >= 0xe0 ? 3 : code >= 0xc0 ? 2 : 1;
    if (end - bytes < length)
        length = 1;
    for (int k = 1; k < length && !wide; k++)
        if ((bytes[k] & 0xc0) != 0x80)
            length = 1;
    if (length > 1)
        code = wide ? bytes[big_endian] | bytes[!big_endian] << 8 : code & 0x7f >> length;
    for (int k = 1; k < length && !wide; k++)
        code = code << 6 | (bytes[k] & 0x3f);
    *at += length;
    if (code == 0xfeff || code == 0x1a || code == 0)
        return 0;
    if (code == 0xa0 || code == 0x202f || code == 0x2009)
        return ' ';
    return code == 0x2212 ? '-' : code < 0x80 ? (int)code : '?';
}

static inline csv_file csv_open(const char *path) {
    csv_file file = {path, NULL, NULL, 0};
    FILE *stream = fopen(path, "rb");
    unsigned char *bytes = NULL;
    size_t length = 0;
    for (size_t room = 1 << 16; stream && !feof(stream) && !ferror(stream); room *= 2) {
        if (room > CSV_MOST_BYTES)
            csv_fail(&file, "the file is larger than the limit of 256 MiB", "");
        bytes = (unsigned char *)resized(bytes, room, 1);
        length += fread(bytes + length, 1, room - length, stream);
    }
    if (!stream || ferror(stream)) {
        perror(path);
        exit(2);
    }
    fclose(stream);
    int big_endian = length >= 2 && (bytes[0] == 0xfe || bytes[0] == 0);
    int wide = big_endian || (length >= 2 && (bytes[0] == 0xff || bytes[1] == 0));
    char *out = file.text = file.next = (char *)resized(NULL, length + 1, 1);
    int previous = 0;
    for (const unsigned char *at = bytes; at < bytes + length;) {
        int c = csv_character(&at, bytes + length, wide, big_endian);
        if (c && !(c == '\n' && previous == '\r'))
            *out++ = c == '\r' ? '\n' : (char)c;
        previous = c;
    }
    strcpy(out, "\n");
    free(bytes);
    return file;
}

/* A semicolon or a tab outside quotes separates fields if the line has one; else a comma, and else blanks. */
static inline char csv_separator(const char *line) {
    char found = ' ';
    int quoted = 0;
    for (; *line != '\n' && found != ';'; line++) {
        quoted ^= *line == '"';
        int is_padding = *line == '\t' && (found == ',' ? strchr(",\t\n", line[1]) || line[-1] == ',' : 0);
        if (!quoted && !is_padding && (*line == ';' || *line == '\t' || (*line == ',' && found == ' ')))
            found = *line;
    }
    return found;
}

/* Splits the next line, without a leading # if it has one. Returns 0 at the end of the file. */
static inline int csv_next(csv_file *file, csv_row *row, int *is_comment) {
    const char *at = file->next + strspn(file->next, " ");
    if (!*file->next)
        return 0;
    file->line++;
    file->next = strchr(file->next, '\n') + 1;
    /* A spreadsheet's errors, such as #N/A and #DIV/0!, are no comments. */
    size_t first_field = strcspn(at, ",;\t\n ");
    *is_comment =
        *at == '#' && strncmp(at, "#N/A", 4) && !(isupper((unsigned char)at[1]) && strchr("!?", at[first_field - 1]));
    at += *is_comment ? strspn(at, "#") : 0;
    row->separator = csv_separator(at);
    row->count = 0;
    for (int index = 0, more = 1; more; index++) {
        size_t length = 0;
        int quoted = 0;
        if (index == CSV_MOST_FIELDS)
            csv_fail(file, "a line may have 256 fields at most", "");
        char *field = row->fields[index];
        for (at += strspn(at, row->separator == '\t' ? " " : " \t"); *at != '\n' && (quoted || *at != row->separator);
             at++) {
            quoted ^= *at == '"';
            if (*at != '"' && length + 1 < CSV_FIELD_BYTES)
                field[length++] = *at;
        }
        while (length > 0 && isspace((unsigned char)field[length - 1]))
            length--;
        field[length] = 0;
        row->count = length > 0 ? index + 1 : row->count;
        more = *at++ != '\n';
    }
    return 1;
}

/* Whether the field is one finite decimal number, with a point or a comma for its decimal mark. */
static inline int csv_number(const char *field, double *value) {
    char copy[CSV_FIELD_BYTES], *end, *comma;
    strcpy(copy, field);
    if ((comma = strchr(copy, ',')))
        *comma = '.';
    *value = strtod(copy, &end);
    return end != copy && !*end && isfinite(*value) && !strpbrk(copy, "xX") && strlen(copy) + 1 < CSV_FIELD_BYTES;
}

/* Whether `word` stands in the field, in any case, with no letter next to it. */
static inline int csv_has_word(const char *field, const char *word) {
    size_t length = strlen(word);
    for (const char *at = field; *at; at++) {
        size_t same = 0;
        while (same < length && tolower((unsigned char)at[same]) == word[same])
            same++;
        if (same < length)
            continue;
        /* A capital after a small letter begins a word too, as in widthLeft. */
        int begins = at == field || !isalpha((unsigned char)at[-1]) ||
                     (islower((unsigned char)at[-1]) && isupper((unsigned char)*at));
        int ends = !isalpha((unsigned char)at[length]) ||
                   (islower((unsigned char)at[length - 1]) && isupper((unsigned char)at[length]));
        if (begins && ends)
            return 1;
    }
    return 0;
}

#endif
