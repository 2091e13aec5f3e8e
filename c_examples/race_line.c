/* The minimum-curvature race line: a closed cubic spline that stays a metre inside the track.
 * usage: race_line [TRACK.csv [PICTURE.svg]]      With no track, or -, it makes one up. */
#include "track.h"

static const double SPACING = 5.0, MARGIN = 1.0;

/* Segment i is x(t) and y(t) on [0, 1], each a cubic. This is the index of a coefficient. */
static int coefficient(int segment, int axis, int power) { return 8 * segment + 4 * axis + power; }

int main(int argc, char **argv) {
    track given = argc > 1 && strcmp(argv[1], "-") ? track_read(argv[1]) : track_make_up();
    const char *picture = argc > 2 ? argv[2] : "race_line.svg";
    double length = track_length(&given);
    if (!(length > 4 * SPACING && length < 1e6)) {
        fputs("the track must be from 20 m to 1000 km long\n", stderr);
        return 2;
    }
    track course = track_resample(&given, (int)(length / SPACING));
    int segments = course.count, n = 8 * segments, p = 7 * segments;

    /* The value, slope and second derivative of a cubic at t = 1; at t = 0 they are 1, 1 and 2 times a coefficient. */
    static const double at_end[3][4] = {{1, 1, 1, 1}, {0, 1, 2, 3}, {0, 0, 2, 6}}, at_start[3] = {1, 1, 2};
    builder P = {0}, A = {0}, G = {0};
    double *b = filled(p, 0), *h_l = filled(segments, 0), *h_u = filled(segments, 0);
    double bend = 2 / pow(length / segments, 2), weight = 2e4;
    for (int i = 0; i < segments; i++) {
        station at = course.stations[i];
        double normal[2];
        track_normal(&course, i, normal);
        double tangent[2] = {normal[1], -normal[0]}, centre = at.x * normal[0] + at.y * normal[1];
        for (int axis = 0; axis < 2; axis++) {
            for (int order = 0; order < 3; order++) {
                int row = 7 * i + 3 * axis + order;
                for (int power = order; power < 4; power++)
                    add(&A, row, coefficient(i, axis, power), at_end[order][power]);
                add(&A, row, coefficient((i + 1) % segments, axis, order), -at_start[order]);
            }
            /* A knot moves only across the track. */
            add(&A, 7 * i + 6, coefficient(i, axis, 0), tangent[axis]);
            add(&G, i, coefficient(i, axis, 0), normal[axis]);
            for (int other = axis; other < 2; other++)
                add(&P, coefficient(i, axis, 2), coefficient(i, other, 2),
                    weight * bend * bend * normal[axis] * normal[other]);
        }
        b[7 * i + 6] = at.x * tangent[0] + at.y * tangent[1];
        h_l[i] = centre - at.right + MARGIN;
        h_u[i] = centre + at.left - MARGIN;
    }

    stageqp_sparse_data data = {.n = n,
                                .p = p,
                                .m = segments,
                                .P = compress(&P, n, n),
                                .A = compress(&A, p, n),
                                .b = b,
                                .G = compress(&G, segments, n),
                                .h_l = h_l,
                                .h_u = h_u};
    stageqp_settings *settings = stageqp_settings_new();
    stageqp_solver *solver;
    check(stageqp_settings_set_double(settings, "eps_abs", 1e-6));
    check(stageqp_settings_set_double(settings, "eps_rel", 1e-6));
    check(stageqp_setup_sparse(&solver, &data, settings));
    stageqp_settings_free(settings);
    const stageqp_result *result = solve_or_exit(solver);
    double *line = filled(2 * segments, 0);
    for (int k = 0; k < 2 * segments; k++)
        line[k] = result->x[coefficient(k / 2, k % 2, 0)];
    track_draw(picture, &course, line, segments);
    free(line);
    printf("%.0f m in %d segments: root-mean-square curvature %.5f per metre\n", length, segments,
           sqrt(2 * result->objective / weight / segments));
    fprintf(stderr, "%d iterations in %.1f ms; wrote %s\n", result->iterations, 1e3 * result->solve_time, picture);

    stageqp_free(solver);
    release(&P);
    release(&A);
    release(&G);
    free(b);
    free(h_l);
    free(h_u);
    free(course.stations);
    free(given.stations);
    return 0;
}
