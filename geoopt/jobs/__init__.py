"""One file for each command: the stages of its work on a study, and the folder that it saves."""
