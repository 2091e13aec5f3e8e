// Working sets: for each bound or constraint, its kind and the side at which it is active.
#ifndef STAGEQP_QPOASES_SUBJECT_TO_HPP
#define STAGEQP_QPOASES_SUBJECT_TO_HPP

#include "Utils.hpp"

#include <vector>

namespace qpOASES {
namespace stageqp_layer {

class WorkingSet {
public:
    returnValue init(int_t count = 0) {
        if (count < 0)
            return RET_INVALID_ARGUMENTS;
        limits_.assign(size_t(count), Limit{ST_UNKNOWN, ST_UNDEFINED});
        return SUCCESSFUL_RETURN;
    }

    SubjectToType getType(int_t i) const { return has(i) ? limits_[size_t(i)].type : ST_UNKNOWN; }
    SubjectToStatus getStatus(int_t i) const { return has(i) ? limits_[size_t(i)].status : ST_UNDEFINED; }
    returnValue setType(int_t i, SubjectToType type) { return set(i, Limit{type, getStatus(i)}); }
    returnValue setStatus(int_t i, SubjectToStatus status) { return set(i, Limit{getType(i), status}); }
    returnValue setupAllLower() { return set_all(ST_LOWER); }
    returnValue setupAllUpper() { return set_all(ST_UPPER); }

    int_t getNumberOfType(SubjectToType type) const {
        int_t count = 0;
        for (const Limit &limit : limits_)
            count += limit.type == type;
        return count;
    }

protected:
    int_t size() const { return int_t(limits_.size()); }
    int_t count_active() const { return count_at(ST_LOWER) + count_at(ST_UPPER); }

    int_t count_at(SubjectToStatus status) const {
        int_t count = 0;
        for (const Limit &limit : limits_)
            count += limit.status == status;
        return count;
    }

    returnValue set_all(SubjectToStatus status) {
        for (Limit &limit : limits_)
            limit.status = status;
        return SUCCESSFUL_RETURN;
    }

private:
    struct Limit {
        SubjectToType type;
        SubjectToStatus status;
    };

    bool has(int_t i) const { return i >= 0 && i < size(); }

    returnValue set(int_t i, Limit limit) {
        if (!has(i))
            return RET_INDEX_OUT_OF_BOUNDS;
        limits_[size_t(i)] = limit;
        return SUCCESSFUL_RETURN;
    }

    std::vector<Limit> limits_;
};

} // namespace stageqp_layer

typedef stageqp_layer::WorkingSet SubjectTo;

class Bounds : public SubjectTo {
public:
    STAGEQP_TAGGED_DEFAULTS(Bounds);
    STAGEQP_TAGGED Bounds(int_t count) { init(count); }

    STAGEQP_TAGGED returnValue setupBound(int_t i, SubjectToStatus status) { return setStatus(i, status); }
    STAGEQP_TAGGED returnValue setupAllFree() { return set_all(ST_INACTIVE); }
    STAGEQP_TAGGED int_t getNV() const { return size(); }
    STAGEQP_TAGGED int_t getNFV() const { return getNumberOfType(ST_EQUALITY); }
    STAGEQP_TAGGED int_t getNBV() const { return getNumberOfType(ST_BOUNDED); }
    STAGEQP_TAGGED int_t getNUV() const { return getNumberOfType(ST_UNBOUNDED); }
    STAGEQP_TAGGED int_t getNFR() const { return count_at(ST_INACTIVE); }
    STAGEQP_TAGGED int_t getNFX() const { return count_active(); }
};

class Constraints : public SubjectTo {
public:
    STAGEQP_TAGGED_DEFAULTS(Constraints);
    STAGEQP_TAGGED Constraints(int_t count) { init(count); }

    STAGEQP_TAGGED returnValue setupConstraint(int_t i, SubjectToStatus status) { return setStatus(i, status); }
    STAGEQP_TAGGED returnValue setupAllInactive() { return set_all(ST_INACTIVE); }
    STAGEQP_TAGGED int_t getNC() const { return size(); }
    STAGEQP_TAGGED int_t getNEC() const { return getNumberOfType(ST_EQUALITY); }
    STAGEQP_TAGGED int_t getNIC() const { return getNumberOfType(ST_BOUNDED); }
    STAGEQP_TAGGED int_t getNUC() const { return getNumberOfType(ST_UNBOUNDED); }
    STAGEQP_TAGGED int_t getNAC() const { return count_active(); }
    STAGEQP_TAGGED int_t getNIAC() const { return count_at(ST_INACTIVE); }
};

} // namespace qpOASES

#endif
