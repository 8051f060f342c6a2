"""The interface of each plugin kind."""
