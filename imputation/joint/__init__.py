"""The default imputer: one spatial model for all the products."""

from krimi.imputation.joint.imputer import JointImputer

__all__ = ["JointImputer"]
