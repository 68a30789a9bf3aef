"""The solve job: potentials and flows for given injections."""
