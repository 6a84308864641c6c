#!/bin/sh
# Writes this week's call list, for a deployment with a calendar. In a crontab:
#
#     0 6 * * MON  cd /srv/calls && sh weekly.sh mothers
#
# register.csv             everyone in the programme, with the columns id, state, Name and Phone
# outcomes/DAY-CALLER.csv  the columns id and reached, for the week that holds DAY, as in 2027-01-06-north.csv
# lists/DAY.csv            is written
#
# A file that is refused makes the job fail, but only after the list is written: people still need their calls.
programme=${1:?Give the name of the deployment.}
status=0
mkdir -p lists outcomes/stored

fairrmab roster "$programme" register.csv --absent retire >/dev/null || status=$?

for file in outcomes/*.*; do
    [ -f "$file" ] || continue
    day=$(basename "$file" | cut -c 1-10)
    fairrmab feedback "$programme" "$file" --date "$day" >/dev/null && mv "$file" outcomes/stored/ || status=$?
done

fairrmab decide "$programme" register.csv --keep Name,Phone --skip-unknown-arms --out "lists/$(date +%F).csv" || status=$?
exit $status
