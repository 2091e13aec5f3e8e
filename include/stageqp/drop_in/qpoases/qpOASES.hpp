// qpOASES 3.2's interface over StageQP; see docs/migrating.md. It needs C++11.
#ifndef STAGEQP_QPOASES_HPP
#define STAGEQP_QPOASES_HPP

#include "qpOASES/SQProblem.hpp"

#endif
