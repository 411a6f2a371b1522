"""The checks behind `markovclt validate`: exact values and published tables against simulation."""
