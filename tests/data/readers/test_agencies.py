"""Layouts rebuilt from public descriptions of agencies' exports, with made-up numbers."""

import numpy as np

from tests.support.counts import assert_holds, days_of, save, traffic_table
from tests.support.helpers import read

HOURLY, QUARTERLY = traffic_table(), traffic_table("15min")


def test_us_hourly_volume_records_with_a_row_for_each_lane():
    header = "record_type|state_code|f_system|station_id|travel_dir|travel_lane|year_record|"
    header += "month_record|day_record|day_of_week|"
    header += "|".join(f"hour_{hour:02}" for hour in range(24)) + "|restrictions"
    rows = [
        ["V", 39, "1U", f"{site:06}", 1 + 4 * way, lane, 24, 3, day.day, day.weekday() + 2, *q, 0]
        for lane, part in ((1, "cars"), (2, "trucks"))
        for site, way, day, q in days_of(HOURLY, part)
    ]
    assert_holds(read(save([header, *rows], "OH_MAR_2024.VOL", "|")), HOURLY)


def test_new_york_hour_ranges_across():
    hours = [f"{(h - 1) % 12 + 1}:00-{h % 12 + 1}:00{'AP'[(h + 1) % 24 > 11]}M" for h in range(24)]
    header = ["ID", "SegmentID", "Roadway Name", "From", "To", "Direction", "Date"]
    rows = [
        [site % 7, site, "ELM AVENUE", "OAK ST", "ASH ST", "NS"[way] + "B", f"{day:%m/%d/%Y}", *q]
        for site, way, day, q in days_of(HOURLY)
    ]
    assert_holds(read(save([[*header, "12:00-1:00 AM", *hours[1:]], *rows])), HOURLY)


def test_new_york_time_in_five_columns():
    header = "RequestID,Boro,Yr,M,D,HH,MM,Vol,SegmentID,WktGeom,street,fromSt,toSt,Direction"
    rows = [
        f"{r.site + 9},Queens,{r.time:%Y,3,%d},{r.time.hour},{r.time.minute},{r.flow},{r.site},"
        f"POINT (99{r.site}.1 20{r.site}.5),ELM AVENUE,Oak Street,Ash Street,{'EW'[r.way]}B"
        for r in QUARTERLY.sample(frac=1, random_state=0).itertuples()
    ]
    assert_holds(read(save([header, *rows])), QUARTERLY)


def test_madrid_measuring_points():
    header = '"id";"fecha";"tipo_elem";"intensidad";"ocupacion";"carga";"vmed";"error";'
    rows = [
        f'{r.site + r.way};"{r.time}";"M30";{r.flow};{r.flow // 40};{r.flow // 9};{r.speed};"N";5'
        for r in QUARTERLY.sort_values(["site", "way"], kind="stable").itertuples()
    ]
    panel = read(save([header + '"periodo_integracion"', *rows]))
    assert_holds(panel, QUARTERLY, ("flow", "speed"))


def test_new_south_wales_classes_by_number_beside_their_total():
    header = "station_key,traffic_direction_seq,cardinal_direction_seq,classification_seq,date,"
    header += "year,month,day_of_week,public_holiday,school_holiday,daily_total,"
    rows = [
        [site, way, 1 + 4 * way, code, f"{day}+00", 2024, 3, day.weekday() + 1, 0, 0, sum(q), *q]
        for code, part in ((1, "flow"), (2, "cars"), (3, "trucks"))
        for site, way, day, q in days_of(HOURLY, part)
    ]
    header += ",".join(f"hour_{hour:02}" for hour in range(24))
    assert_holds(read(save([header, *rows])), HOURLY)


def test_zurich_abbreviated_names_and_a_status_in_words():
    truth = HOURLY.assign(flow=HOURLY.flow.where(HOURLY.index % 29 != 7))
    header = "MSID,MSName,ZSID,ZSName,Achse,EKoord,NKoord,Richtung,AnzDetektoren,MessungDatZeit,"
    header += "LieferDat,AnzFahrzeuge,AnzFahrzeugeStatus"
    rows = [
        f"Z{r.site}M00{r.way + 1},Unbekannt,Z{r.site},Weg {r.site},Seeweg,268{r.site}.8,"
        f"124{r.site}.2,{('auswärts', 'einwärts')[r.way]},1,{r.time:%Y-%m-%dT%H:%M:%S},2024-03-15,"
        + ("250,Imputiert" if np.isnan(r.flow) else f"{r.flow:.0f},Gemessen")
        for r in truth.itertuples()
    ]
    assert_holds(read(save([header, *rows])), truth)


def test_berlin_all_vehicles_beside_cars_and_lorries():
    header = "detid_15;tag;stunde;qualitaet;" + ";".join(
        f"{letter}_{kind}_det_hr" for kind in ("kfz", "pkw", "lkw") for letter in "qv"
    )
    rows = [
        f"10010101{r.site}00{r.way};{r.time:%d.%m.%Y};{r.time.hour};1.0;{r.flow};{r.speed};"
        f"{r.cars};{r.speed + 2:.1f};{r.trucks};{r.speed - 9:.1f}"
        for r in HOURLY.itertuples()
    ]
    assert_holds(read(save([header, *rows])), HOURLY, ("flow", "speed"))


def test_urban_detectors_with_seconds_of_the_day():
    rows = [
        f"{r.time:%Y-%m-%d},{3600 * r.time.hour + 60 * r.time.minute},K{r.site}D{r.way},{r.flow},"
        f"{r.flow / 4000:.3f},,ulm,{r.speed}"
        for r in QUARTERLY.itertuples()
    ]
    panel = read(save(["day,interval,detid,flow,occ,error,city,speed", *rows]))
    assert_holds(panel, QUARTERLY, ("flow", "speed"))


def test_victoria_a_file_a_day_and_detectors_numbered_within_sites():
    header = ["NB_SCATS_SITE", "QT_INTERVAL_COUNT", "NB_DETECTOR", *(f"V{k:02}" for k in range(96))]
    header += ["NM_REGION", "CT_RECORDS", "QT_VOLUME_24HOUR", "CT_ALARM_24HOUR"]
    for date, own in QUARTERLY.groupby(QUARTERLY.time.dt.date):
        rows = [[s, day, way + 1, *q, "MC1", 96, sum(q), 0] for s, way, day, q in days_of(own)]
        save([header, *rows], f"days/VSDATA_{date:%Y%m%d}.csv")
    assert_holds(read("days"), QUARTERLY)


def test_japanese_cross_sections_in_shift_jis():
    header = "時刻,情報源コード,計測地点番号,計測地点名称,2次メッシュコード,"
    header += "リンク区分,リンク番号,断面交通量,リンクバージョン"
    rows = [
        f"{r.time:%Y/%m/%d %H:%M},3001,{r.site + r.way},{('北一条', '駅前通り')[r.way]},644142,2,"
        f"{r.site % 99},{r.flow},2301"
        for r in QUARTERLY.itertuples()
    ]
    assert_holds(read(save([header, *rows], encoding="cp932")), QUARTERLY)


def test_flanders_a_document_for_each_minute_with_classes_inside():
    truth = traffic_table("1min", days=1).query("time < '2024-03-11 00:06'")
    for time, own in truth.groupby("time"):
        stamp = f"{time:%Y-%m-%dT%H:%M}"
        points = [
            f'<meetpunt beschrijvende_id="H{r.site}L{r.way}" unieke_id="{r.site + r.way}">'
            f"<tijd_waarneming>{stamp}:00+01:00</tijd_waarneming>"
            f"<tijd_laatst_gewijzigd>{stamp}:48+01:00</tijd_laatst_gewijzigd><defect>0</defect>"
            + "".join(
                f'<meetdata klasse_id="{code}"><verkeersintensiteit>{q}</verkeersintensiteit>'
                f"<voertuigsnelheid_rekenkundig>{v}</voertuigsnelheid_rekenkundig>"
                f"<voertuigsnelheid_harmonisch>{v - 1 if q else 252}</voertuigsnelheid_harmonisch>"
                "</meetdata>"
                for code, q, v in ((1, 0, 0), (2, r.cars, r.speed), (3, r.trucks, r.speed))
            )
            + "</meetpunt>"
            for r in own.itertuples()
        ]
        head = f"<miv><tijd_publicatie>{stamp}:55+01:00</tijd_publicatie>"
        save([head, *points, "</miv>"], f"feed/{time:%H%M}.xml")
    assert_holds(read("feed"), truth, ("flow", "speed"))


def test_basel_named_lanes_within_directions():
    header = "SiteCode;SiteName;DirectionName;LaneCode;LaneName;Date;TimeFrom;TimeTo;"
    header += "ValuesApproved;ValuesEdited;TrafficType;Total"
    rows = [
        f"{r.site};{r.site} Ring;{('nach Bahnhof', 'von Bahnhof')[r.way]};{2 * r.way + lane};"
        f"Spur {lane};{r.time:%d.%m.%Y;%H:%M};{(r.time.hour + 1) % 24:02}:00;1;0;MIV;{q}"
        for r in HOURLY.itertuples()
        for lane, q in ((1, r.cars), (2, r.trucks))
    ]
    assert_holds(read(save([header, *rows])), HOURLY)
