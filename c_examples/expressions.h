/* Short names for building expressions. They need a `stageqp_model *model` in scope. */
#ifndef EXAMPLES_EXPRESSIONS_H
#define EXAMPLES_EXPRESSIONS_H

#include "common.h"

#define NUMBER(value) stageqp_expr_constant(model, value)
#define NOW(index) stageqp_expr_variable(model, index)
#define NEXT(index) stageqp_expr_next(model, index)
#define ADD(a, b) stageqp_expr_binary(model, STAGEQP_ADD, a, b)
#define SUB(a, b) stageqp_expr_binary(model, STAGEQP_SUB, a, b)
#define MUL(a, b) stageqp_expr_binary(model, STAGEQP_MUL, a, b)
#define DIV(a, b) stageqp_expr_binary(model, STAGEQP_DIV, a, b)
#define TIMES(value, a) MUL(NUMBER(value), a)
#define SIN(a) stageqp_expr_unary(model, STAGEQP_SIN, a)
#define COS(a) stageqp_expr_unary(model, STAGEQP_COS, a)

#endif
