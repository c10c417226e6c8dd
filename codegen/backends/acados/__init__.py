"""The acados back end. Its C is in templates/acados/."""
